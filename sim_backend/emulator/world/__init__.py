"""What the emulated instruments share: the circuit, time, the settings and the truth file."""
