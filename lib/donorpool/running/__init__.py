"""Unattended runs of the notebooks, for the command line and the Makefile."""
