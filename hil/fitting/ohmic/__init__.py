"""Fitting BMS and BCM, to one device or to a network of them."""
