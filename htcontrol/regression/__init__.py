"""The statsmodels models and their results."""
