"""The errors and warnings that donorpool raises, and helpers for wording them."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real


class PanelError(ValueError):
    """The data cannot be used as given."""


class NotApplicableError(ValueError):
    """The procedure is not valid for this design. The message names one that is."""


class SolverError(RuntimeError):
    """No solver could certify an optimum."""


class DataUnavailableError(RuntimeError):
    """A data set that is not bundled could not be found or downloaded."""


class DonorpoolWarning(UserWarning):
    """Base class of donorpool's warnings."""


class PanelWarning(DonorpoolWarning):
    """The data were read, but something about them deserves a look."""


class NonUniqueWeightsWarning(DonorpoolWarning):
    """Several sets of weights fit equally well."""


class InferenceWarning(DonorpoolWarning):
    """A test or interval is weaker, or less reliable, than was asked for."""


class IdentificationWarning(DonorpoolWarning):
    """The data can barely tell some effects apart."""


_muted: ContextVar[bool] = ContextVar("muted", default=False)


def warn(message: str, category: type[DonorpoolWarning]) -> None:
    """Warn the caller of the public function that calls this, unless inside `muted`."""
    if not _muted.get():
        warnings.warn(message, category, stacklevel=3)


@contextmanager
def muted() -> Iterator[None]:
    """Silence `warn` during internal refits, which would repeat a warning hundreds of times."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Join the first few items with commas, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or lists some when none is near."""
    names = {str(item).casefold(): str(item) for item in known}
    near = difflib.get_close_matches(str(name).casefold(), names, n=1)
    near = near or [key for key in names if str(name).casefold() in key]
    if near:
        return f"Did you mean {names[near[0]]!r}?"
    return f"The choices are: {listing(names.values(), 12) or 'none'}."


def check_choice(argument: str, value: object, choices: Sequence[object]) -> None:
    """Raise ValueError unless `value` is one of `choices`."""
    if value not in choices:
        allowed = ", ".join(repr(choice) for choice in choices)
        raise ValueError(f"{argument}={value!r} is not known. Use one of {allowed}.")


def check_level(level: float) -> float:
    """Return the significance that goes with a confidence level.

    It is nudged up by 1e-12 so that a p-value of exactly 2/20 rejects at level 0.9.
    """
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level={level!r} must be a confidence level between 0 and 1, as in 0.95.")
    return 1 - float(level) + 1e-12


def check_count(argument: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, or raise ValueError unless it is a whole number >= `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{argument}={value!r} must be a whole number, {least} or more.")
    return int(value)
