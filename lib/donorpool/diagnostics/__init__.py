"""Robustness checks, and a backtest on untreated cells."""
