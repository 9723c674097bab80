"""Running stages within the limits, and verifying what they learn."""
