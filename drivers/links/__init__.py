"""Getting messages to an instrument and back."""
