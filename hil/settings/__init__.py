"""The files that users write: bench, campaign, device table and their own protocols."""
