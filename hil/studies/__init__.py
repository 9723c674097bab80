"""Many simulated chips at once: dry runs, sweeps and the paper."""
