"""The trend test: its score, its methods, its p-values and its result."""
