"""The simulated chip and its bench."""
