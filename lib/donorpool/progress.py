"""Progress messages, which reach the terminal even from a notebook that runs unattended."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO, TypeVar

T = TypeVar("T")
VARIABLE = "DONORPOOL_PROGRESS"
PATIENCE = 3.0  # the seconds for which a loop runs before it shows a bar


@contextmanager
def terminal() -> Iterator[TextIO]:
    """Where to write progress: the relay's file if there is one, else standard error."""
    if relay_file := os.environ.get(VARIABLE):
        with open(relay_file, "a", encoding="utf-8", newline="") as stream:
            yield stream
    else:
        yield sys.stderr


@contextmanager
def bar(name: str, total: int, initial: int = 0) -> Iterator[Any]:
    """A progress bar. In a log it is redrawn seldom."""
    from tqdm import tqdm

    with terminal() as stream:
        live = stream.isatty() or bool(os.environ.get("DONORPOOL_TTY"))
        with tqdm(
            desc=name, total=total, initial=initial, file=stream,
            ncols=90, mininterval=0.5 if live else 10, miniters=0, smoothing=0,
            bar_format="{l_bar}{bar}| {elapsed} done, {remaining} left",
        ) as shown:  # fmt: skip
            yield shown


class _Loop:
    """A running loop, which opens its bar once it has taken long enough."""

    def __init__(self, name: str, total: int, stack: ExitStack) -> None:
        self.name, self.total, self.stack = name, total, stack
        self.began, self.done = time.monotonic(), 0
        self.shown: Any = None

    def show(self) -> None:
        if self.shown is not None:
            self.shown.update(self.done - self.shown.n)
        elif (waited := time.monotonic() - self.began) > PATIENCE and self.done < self.total:
            self.shown = self.stack.enter_context(bar(self.name, self.total))
            self.shown.start_t -= waited
            self.shown.n = self.done
            self.shown.refresh()


_running = threading.local()


def steps(name: str, items: Iterable[T], total: int | None = None) -> Iterator[T]:
    """The items, with a bar if they take long. Give the `total` if they have no length.

    Only the outermost loop has a bar. Loops inside it keep its clock moving.
    """
    total = len(items) if total is None else total  # type: ignore[arg-type]
    outer = getattr(_running, "loop", None)
    if outer or total < 2:
        for item in items:
            yield item
            if outer:
                outer.show()
        return
    with ExitStack() as stack:
        _running.loop = loop = _Loop(name, total, stack)
        stack.callback(delattr, _running, "loop")
        for item in items:
            yield item
            loop.done += 1
            loop.show()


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
