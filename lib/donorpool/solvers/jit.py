"""Compile the solvers with numba, but only once the work repays the wait.

Python calls a `kernel`, and a kernel calls its parts. All are ordinary Python as well, and a `twin`
gives the innermost parts a form in NumPy or SciPy, so small jobs run the same source at once and
never import numba.
"""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any

from ..errors import check_choice
from ..progress import terminal

Function = Callable[..., Any]

VARIABLE = "DONORPOOL_SOLVER"
# About how long it takes to load a kernel from the cache, and to compile one.
LOAD_SECONDS, COMPILE_SECONDS = 0.4, 12.0
_FOLDER = Path(__file__).parent
# numba would miss an edit to a callee in another file, so each kernel's name holds a digest of all
# files with compiled code. It is taken at import, so that it describes the code that was loaded.
_SOURCES = [file.read_bytes() for file in sorted(_FOLDER.glob("*.py"))]
_DIGEST = hashlib.sha256(b"".join(s for s in _SOURCES if b"from .jit import" in s)).hexdigest()[:8]
# Reordering sums lets loops vectorize. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_forced: ContextVar[str | None] = ContextVar("solver", default=None)


@contextmanager
def compiled(always: bool = True) -> Iterator[None]:
    """Use the kernels for every solve in the block, or with False for none that SciPy can do."""
    token = _forced.set("compiled" if always else "scipy")
    try:
        yield
    finally:
        _forced.reset(token)


class Part:
    """A function that runs as Python when Python calls it, and compiled when a kernel does."""

    def __init__(self, source: Function, **options: object) -> None:
        update_wrapper(self, source)
        self.python = source
        # numba's inliner looks for these two names.
        self.py_func, self.targetoptions = source, _OPTIONS | options

    def __call__(self, *arguments: Any) -> Any:
        return self.python(*arguments)

    @cached_property
    def dispatcher(self) -> Any:
        """numba's handle on the function."""
        return _numba().njit(no_cpython_wrapper=True, **self.targetoptions)(self.py_func)


def step(source: Function) -> Part:
    """A part that LLVM inlines. It may not make arrays, and so counts no references to any."""
    return Part(source, _nrt=False, forceinline=True)


def routine(source: Function) -> Part:
    """A step too long to copy into each of its callers."""
    return Part(source, _nrt=False, forceinline=False)


def allocating(source: Function) -> Part:
    """A part that makes arrays."""
    return Part(source, _nrt=True, forceinline=False)


def wrapper(source: Function) -> Part:
    """A few lines around long parts. Compiled by itself, it would compile those once more."""
    return Part(source, inline="always")


def twin(python: Function) -> Callable[[Part], Part]:
    """Give a part a quicker form for when it is not compiled."""

    def attach(part: Part) -> Part:
        part.python = python
        return part

    return attach


class kernel(Part):
    """A function that Python may call compiled. It is cached on disk if a folder is writable."""

    def __init__(self, source: Function) -> None:
        super().__init__(source, _nrt=True, forceinline=False, nogil=True)
        self._name = f"{source.__name__}_{_DIGEST}"
        self.loaded = False
        self.seconds = 0.0  # the estimated time spent without it so far

    def __call__(self, *arguments: Any) -> Any:
        if not self.loaded:
            try:
                _load(self.dispatcher, arguments)
            except Exception:  # a damaged cache fails in many ways. Any other fault recurs.
                self._forget_cache()
                _load(self.dispatcher, arguments)
            self.loaded = True
        return self.dispatcher(*arguments)

    def _forget_cache(self) -> None:
        """Delete the kernel's files, or if they cannot be deleted do without a cache."""
        folder = vars(self).pop("dispatcher").stats.cache_path
        try:
            for file in Path(folder).glob(f"*.{self._name}-*") if folder else ():
                file.unlink(missing_ok=True)
        except OSError:
            self.dispatcher = _numba().njit(**self.targetoptions)(self.py_func)

    def or_python(self, seconds: float) -> Function:
        """The kernel if it `repays`, and otherwise the same function without compiling."""
        return self if self.repays(seconds) else self.python

    def repays(self, seconds: float) -> bool:
        """Whether to call the kernel for a job that takes about this long without it.

        It does once all such jobs add up to the wait for it. The times are estimates from the
        jobs' sizes, so a program takes the same path on a fast machine and on a busy one.
        """
        choice = _forced.get() or _setting()
        if choice != "auto":
            return choice == "compiled"
        self.seconds += seconds
        if self.loaded or self.seconds > COMPILE_SECONDS:
            return True
        return self.seconds > LOAD_SECONDS and self._on_disk

    @cached_property
    def _on_disk(self) -> bool:
        """Whether one of numba's usual folders holds the kernel."""
        index = "*.{}-*.py{}{}.nbi".format(self._name, *sys.version_info)
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return any(Path(chosen).glob(f"*/{index}"))
        beside, shared = _FOLDER / "__pycache__", Path(os.path.expanduser("~/.cache/numba"))
        return any(beside.glob(index)) or any(shared.glob(f"*/{index}"))

    @cached_property
    def dispatcher(self) -> Any:
        self.py_func.__qualname__ = self._name
        try:
            return _numba().njit(cache=True, **self.targetoptions)(self.py_func)
        except RuntimeError:  # no folder is writable
            return _numba().njit(**self.targetoptions)(self.py_func)


def _load(dispatcher: Any, arguments: tuple[Any, ...]) -> None:
    """Read a kernel from the cache, or compile it and say so. Only this call is listened to."""
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is dispatcher:
                _announce(cached=dispatcher.stats.cache_path is not None)

        def on_end(self, ended: Any) -> None:
            """Nothing to add."""

    if not _numba().config.DISABLE_JIT:
        with event.install_listener("numba:compile", Announcer()):
            dispatcher.compile(tuple(map(_numba().typeof, arguments)))


@cache
def _setting() -> str:
    choice = os.environ.get(VARIABLE) or "auto"
    check_choice(VARIABLE, choice, ("auto", "compiled", "scipy"))
    return choice


@cache
def _numba() -> Any:
    """Import numba, and teach it to call a Part."""
    import numba
    from numba.extending import typeof_impl

    typeof_impl.register(Part)(lambda part, _: numba.typeof(part.dispatcher))
    return numba


@cache
def _announce(cached: bool) -> None:
    """Explain the pause, once per process."""
    advice = "once on this machine" if cached else "set NUMBA_CACHE_DIR to keep them"
    with terminal() as stream:
        print(f"donorpool: compiling the solvers ({advice}) ...", file=stream, flush=True)
