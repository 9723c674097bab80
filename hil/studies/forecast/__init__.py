"""The dry run: what a campaign would do on this bench, from simulated chips alone."""
