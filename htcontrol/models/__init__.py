"""Model and results classes, test results and their summaries."""
