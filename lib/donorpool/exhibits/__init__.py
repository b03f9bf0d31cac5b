"""Plots, tables and saving, for the notebooks."""

from .fits import plot_effects, plot_panel
from .plots import dots, lines
from .saving import Exhibits, say
from .style import canvas

__all__ = ["Exhibits", "canvas", "dots", "lines", "plot_effects", "plot_panel", "say"]
