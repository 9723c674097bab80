"""Instruments wired to a chip, and the bench made of them."""
