"""Teaching a chip a map, and keeping it."""
