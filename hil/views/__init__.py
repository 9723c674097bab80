"""The HTML report of a log."""
