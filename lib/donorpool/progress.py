"""Progress messages, which reach the terminal even from a notebook that runs unattended."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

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
def bar(name: str, total: int, initial: int = 0, delay: float = 0) -> Iterator[Any]:
    """A progress bar that appears after `delay` seconds. In a log it is redrawn seldom."""
    from tqdm import tqdm

    with terminal() as stream:
        live = stream.isatty() or bool(os.environ.get("DONORPOOL_TTY"))
        with tqdm(
            desc=name, total=total, initial=initial, file=stream, delay=delay,
            ncols=90, mininterval=0.5 if live else 10, miniters=1, smoothing=0,
            bar_format="{l_bar}{bar}| {elapsed} done, {remaining} left",
        ) as shown:  # fmt: skip
            yield shown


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
