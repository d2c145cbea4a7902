"""The example data sets."""

from htcontrol.data.catalog import load, names

__all__ = ["load", "names"]
