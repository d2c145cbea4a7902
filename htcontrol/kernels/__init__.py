"""The mathematics, on arrays with a leading batch axis. Knows of NumPy and SciPy only."""
