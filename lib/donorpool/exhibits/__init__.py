"""Plots, tables and saving, for the notebooks."""

from .fits import plot_effects, plot_panel
from .plots import dots, lines
from .saving import Exhibits, optional_step, say
from .scoring import readings
from .style import canvas

__all__ = [
    "Exhibits",
    "canvas",
    "dots",
    "lines",
    "optional_step",
    "plot_effects",
    "plot_panel",
    "readings",
    "say",
]
