"""Protocols that measure a chip rather than teach it. Each sees the whole network between two terminals."""
