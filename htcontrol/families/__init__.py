"""All that differs between proportions and counts."""
