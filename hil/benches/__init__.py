"""From a bench file to an open bench, with its log around it."""
