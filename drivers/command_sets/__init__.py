"""What instruments that speak alike have in common."""
