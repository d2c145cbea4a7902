"""Size, power and sample size."""
