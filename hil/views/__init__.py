"""What a log looks like: in a terminal as it grows, and as an HTML report."""
