"""The analysis of a user's own data, shared by the command line and the 10_your_data notebook."""

from .analysis import Analysis
from .settings import Settings

__all__ = ["Analysis", "Settings"]
