"""Fitting the nonlinear model to single devices."""
