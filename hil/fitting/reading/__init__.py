"""From a file, as a lab or an instrument saved it, to the records of its devices."""
