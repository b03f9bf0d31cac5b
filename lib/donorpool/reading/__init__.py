"""Files as people save them, read into a Panel."""

from .assembly import read_history, read_panel
from .history import History

__all__ = ["History", "read_history", "read_panel"]
