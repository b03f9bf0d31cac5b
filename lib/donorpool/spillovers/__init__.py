"""Cao and Dowd's estimator and its tests, for a treatment that reaches some donors."""
