"""What is done to a chip, and the engine that does it on any Bench."""
