"""SCPI and TSP, as instruments understand them."""
