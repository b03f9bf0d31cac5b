"""The plots that users call: of a panel, a fit, its placebos and its intervals."""

from .charts import dots, lines
from .fits import plot_effects, plot_panel

__all__ = ["dots", "lines", "plot_effects", "plot_panel"]
