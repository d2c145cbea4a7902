"""Plots, the HTML report and the files that the command line writes."""
