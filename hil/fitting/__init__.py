"""A chip model from measurements."""
