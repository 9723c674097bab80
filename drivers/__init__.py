"""The Bench interface, and the instruments that can stand behind it."""
