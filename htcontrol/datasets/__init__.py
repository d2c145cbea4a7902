"""The example data sets."""

from htcontrol.datasets.catalog import load, names, path

__all__ = ["load", "names", "path"]
