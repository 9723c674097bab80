"""One look for numbers, text and plots."""
