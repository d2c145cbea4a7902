"""Summary tables, and the wording of numbers."""
