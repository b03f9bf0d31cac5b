"""Files as people save them, read into a Panel."""

from .assembly import read_panel

__all__ = ["read_panel"]
