"""The errors and warnings that donorpool raises, and helpers for wording them."""

from __future__ import annotations

import ast
import difflib
import inspect
import json
import math
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np


class Setting(NamedTuple):
    """An option that a message names, and its value. With `...` the user must choose one."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        if isinstance(self.value, str | list | dict):
            return f"{self.name}={json.dumps(self.value, ensure_ascii=False, default=str)}"
        return f"{self.name}={'' if self.value is ... else self.value}"


class Message(str):
    """Text that keeps the settings in it as data, so that the command can spell them as flags.

    `+`, `str` and `sentences` keep the `parts`. An f-string gives plain text, in Python's spelling.
    """

    parts: tuple[str | Setting, ...]

    def __new__(cls, *parts: str | Setting) -> Message:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(x for part in parts for x in getattr(part, "parts", [part]))
        return message

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)

    def __str__(self) -> str:
        return self


def advice(text: str, /, **values: Any) -> Message:
    """Our own words, with settings in backticks. A user's text goes in `values`, never in `text`.

    >>> advice('Use `missing="drop"`, `exclude` or `first`.', exclude=["Utah"])
    'Use missing="drop", exclude=["Utah"] or first=.'
    """
    parts: list[Any] = text.split("`")
    for k in range(1, len(parts), 2):
        name, _, literal = parts[k].partition("=")
        parts[k] = Setting(name, ast.literal_eval(literal) if literal else values.get(name, ...))
    return Message(*parts)


def sentences(*texts: str) -> Message:
    """The texts that are not empty, with spaces between them."""
    return Message(*[part for text in texts if text for part in (" ", text)][1:])


class _Refusal(ValueError):
    """A cause in plain text, and then `advice`. `remedy` holds the settings that this names."""

    def __init__(self, cause: str, remedy: str = "", /, **values: Any) -> None:
        advised = remedy if isinstance(remedy, Message) else advice(remedy, **values)
        super().__init__(sentences(cause, advised))
        self.remedy = tuple(part for part in advised.parts if isinstance(part, Setting))


class PanelError(_Refusal):
    """The data cannot be used as given."""


class NotApplicableError(_Refusal):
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


MOST_DRAWS = 1_000_000
_PACKAGES = ("donorpool", "donorpool_papers")
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def warn(message: str, category: type[DonorpoolWarning]) -> None:
    """Warn at the line that called into donorpool, unless inside `muted`."""
    if _muted.get():
        return
    frames = [frame for frame, _ in traceback.walk_stack(inspect.currentframe())]
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames]
    outermost = max(k for k, name in enumerate(packages, 1) if name in _PACKAGES)
    warnings.warn(message, category, stacklevel=outermost + 1)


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


def wrong(argument: str, value: object, complaint: str) -> ValueError:
    """The error for an argument with a bad value. The complaint is `advice`."""
    return ValueError(Message(Setting(argument, value), " ", advice(complaint)))


def check_choice(argument: str, value: object, choices: Sequence[object]) -> None:
    """Raise ValueError unless `value` is one of `choices`."""
    if value not in choices:
        few = " or ".join(f"`{argument}={choice!r}`" for choice in choices)
        use = few if len(choices) <= 5 else f"one of {', '.join(map(repr, choices))}"
        raise wrong(argument, value, f"is not known. Use {use}.")


def check_level(level: float) -> float:
    """Return the significance that goes with a confidence level.

    It is nudged up by 1e-12 so that a p-value of exactly 2/20 rejects at level 0.9.
    """
    if not isinstance(level, Real) or not 0 < level < 1:
        raise wrong("level", level, "must be a confidence level between 0 and 1, as in 0.95.")
    return 1 - float(level) + 1e-12


def check_count(argument: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, or raise ValueError unless it is a whole number >= `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise wrong(argument, value, f"must be a whole number, {least} or more.")
    return int(value)


def check_draws(draws: object, least: int = 2, possible: float = math.inf) -> int:
    """The same for a number of draws, which are held in memory and so have a limit.

    Asking for more than are `possible` means all of them.
    """
    count = check_count("draws", draws, least)
    if min(count, possible) > MOST_DRAWS:
        complaint = f"is over the limit of {MOST_DRAWS:,} random draws. Give fewer."
        raise wrong("draws", draws, complaint)
    return count


def check_switch(argument: str, value: object) -> bool:
    """Return `value` as a bool, or raise ValueError unless it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise wrong(argument, value, "must be True or False. Columns go in `covariates`.")
    return bool(value)


def check_type(value: object, wanted: type) -> None:
    """Raise TypeError, saying what to call first, unless `value` is a Panel or a Fit as wanted."""
    if not isinstance(value, wanted):
        first_step = {
            "Panel": "Read the data with dp.read_panel first. A fit's panel is fit.panel.",
            "Fit": "Call an estimator first, as in dp.sdid(dp.read_panel(...)).",
        }[wanted.__name__]
        raise TypeError(
            f"This takes a {wanted.__name__}, not a {type(value).__name__}. {first_step}"
        )
