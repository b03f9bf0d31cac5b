"""What the notebooks use to save their figures and tables, and to score them against the papers."""

from ..plotting.charts import canvas, dots, lines
from ..plotting.fits import plot_effects, plot_panel
from .case import Case
from .saving import Exhibits, optional_step, say
from .scoring import Reading, readings

__all__ = [
    "Case",
    "Exhibits",
    "Reading",
    "canvas",
    "dots",
    "lines",
    "optional_step",
    "plot_effects",
    "plot_panel",
    "readings",
    "say",
]
