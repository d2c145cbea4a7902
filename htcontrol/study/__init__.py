"""A formula and a frame become a `Study`."""
