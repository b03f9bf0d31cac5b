"""Synthetic-control estimation and inference."""
