"""Letting the chip compute: classifying patterns, and multiplying vectors by a matrix."""
