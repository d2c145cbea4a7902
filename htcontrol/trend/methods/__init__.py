"""The methods of the trend test, one kind to a file."""
