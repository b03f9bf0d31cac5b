"""Panel in, Fit out."""
