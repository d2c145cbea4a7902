"""A whole study's endpoints."""
