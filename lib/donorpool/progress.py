"""Progress messages, which reach the terminal even from a notebook that runs unattended."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

VARIABLE = "DONORPOOL_PROGRESS"


@contextmanager
def terminal() -> Iterator[TextIO]:
    """Where to write progress: the relay's file if there is one, else standard error."""
    if relay_file := os.environ.get(VARIABLE):
        with open(relay_file, "a", encoding="utf-8", newline="") as stream:
            yield stream
    else:
        yield sys.stderr


@contextmanager
def relay(file: Path) -> Iterator[None]:
    """Copy to standard error whatever other processes append to `file`."""
    file.touch()
    finished = threading.Event()

    def follow() -> None:
        with file.open(encoding="utf-8", errors="replace", newline="") as stream:
            last = False
            while not last:
                last = finished.wait(0.2)
                print(stream.read(), end="", file=sys.stderr, flush=True)

    thread = threading.Thread(target=follow, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
