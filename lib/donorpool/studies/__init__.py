"""One module per paper: its data-generating processes, one replication, and its tables' cells."""

from .runner import Runner

__all__ = ["Runner"]
