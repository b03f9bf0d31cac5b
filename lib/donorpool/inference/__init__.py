"""Fit in; tests, intervals and confidence sets out."""
