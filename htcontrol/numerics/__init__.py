"""Solvers, special functions and resampling, which know no toxicology."""
