"""The example data sets."""

from htcontrol.datasets.catalog import load, names

__all__ = ["load", "names"]
