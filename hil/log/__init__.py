"""The log of a run: one SQLite file, and the benches that write it and answer from it."""
