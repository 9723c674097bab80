"""A campaign on many simulated chips, over many settings."""
