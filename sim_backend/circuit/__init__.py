"""Kirchhoff's laws, and how devices move under them."""
