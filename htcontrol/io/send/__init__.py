"""SEND packages and FDA's tumor.xpt become one long frame."""
