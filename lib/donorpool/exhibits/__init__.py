"""What the notebooks use to save their figures and tables, and to score them against the papers."""

from ..plotting.fits import plot_effects, plot_panel
from ..plotting.plots import dots, lines
from ..plotting.style import canvas
from .saving import Exhibits, optional_step, say
from .scoring import readings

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
