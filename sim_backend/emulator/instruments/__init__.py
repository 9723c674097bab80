"""One file for each family of emulated instruments."""
