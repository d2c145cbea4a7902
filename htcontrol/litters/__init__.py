"""Trend among litters, and other clusters by dose."""
