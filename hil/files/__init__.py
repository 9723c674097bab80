"""Reading the files that users write: benches, campaigns, protocols and tables."""
