"""From a laboratory's files to clean frames."""
