"""Files as people save them, read into a Panel."""

from .steps import History, read_history, read_panel

__all__ = ["History", "read_history", "read_panel"]
