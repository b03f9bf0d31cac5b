"""The decorator that compiles a kernel once per machine, and says so."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from ..progress import terminal

# numba keys its cache on a function's own file, so it would miss an edit to a callee in another
# file. Putting a digest of the whole folder in each cache entry's name closes that gap.
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
# Reordering sums lets loops vectorize. NaN and infinity keep their meaning.
_OPTIONS: Any = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}


class _Announcer(event.Listener):
    """Explains the pause, once per process, when a kernel of ours starts to compile."""

    said = False
    cached = True

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self.said:
            self.said = True
            when = "once on this machine" if self.cached else "set NUMBA_CACHE_DIR to keep them"
            with terminal() as stream:
                print(f"donorpool: compiling the solvers ({when}) ...", file=stream, flush=True)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


_announcer = _Announcer()
event.register("numba:compile", _announcer)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first call, and cache it on disk where a folder is writable."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        _announcer.cached = False
        return numba.njit(**_OPTIONS)(function)
