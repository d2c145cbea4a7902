"""Mantel-Haenszel tests for clusters in strata."""
