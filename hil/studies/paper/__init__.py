"""The figures of "Learning by mistakes in memristor networks" (arXiv 2011.07201), computed afresh."""
