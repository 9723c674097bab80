"""Version 1 of push-pull, for the logs and sweeps that were made with it."""
