"""Simulated chips, the simulated bench and the emulated rack."""
