"""Messages spell options as Python keywords. On the command line they are rewritten as flags."""

from __future__ import annotations

import ast
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from .estimator import METHODS
from .settings import KINDS

_MOST_BYTES = 10**7
_TEXT = r""""[^"\n]*"|'[^'\n]*'"""
_LITERAL = (
    rf"{_TEXT}|True\b|False\b|-?\d+(?:\.\d+)?(?:e[-+]?\d+)?(?!\w)"
    rf"|\[(?:{_TEXT}|[^\]\n\"'])*\]|\((?:{_TEXT}|[^)\n\"'])*\)|\{{(?:{_TEXT}|[^}}\n\"'])*\}}"
)
# Arguments that some advice names, and that have no flag.
_PYTHON_ONLY = ("residuals", "statistic", "weighting")


def _keyword(more: Iterable[str] = ()) -> re.Pattern[str]:
    """name=literal, or name= with nothing after it, and not inside a path, a call or a word."""
    return re.compile(
        rf"(?<![\w/\\.=-])(?<!\w\()(?P<name>{'|'.join([*KINDS, *_PYTHON_ONLY, *more])})="
        rf"(?:(?P<value>{_LITERAL})|(?=$|[\s,;:)]|\.(?!\w)))"
    )


def flag(name: str) -> str:
    """The flag of a setting."""
    return f"--{name.replace('_', '-')}"


def as_flags(text: str, own: Sequence[object] = (), more: Iterable[str] = ()) -> str:
    """`text` with `missing="drop"` as `--missing drop`, and so on. `more` names further flags.

    The user's text is left alone: whatever is quoted, and each of the names in `own`.
    """
    keyword = _keyword(more)
    risky = (name for name in map(str, own) if keyword.search(name))
    kept = [match.span() for name in risky for match in re.finditer(re.escape(name), text)]

    def rewritten(match: re.Match[str]) -> str:
        name = match["name"]
        if name is None or any(begin <= match.start() < end for begin, end in kept):
            return match[0]
        try:
            value = ast.literal_eval(match["value"] or "[]")
        except (ValueError, SyntaxError):
            return match[0]
        # Other functions than the estimators have a `method` too.
        if name in _PYTHON_ONLY or (name == "method" and value not in [[], *METHODS, *own]):
            return f"{match[0]} (in Python)"
        return spelled(name, value)

    return re.sub(rf"{keyword.pattern}|(?<!\w)(?:{_TEXT})(?!\w)", rewritten, text)


def own_text(given: Mapping[str, Any]) -> list[str]:
    """What the user wrote: the settings, and whatever in the data file looks like a keyword."""
    own = _texts(given)
    with suppress(OSError), open(os.path.expanduser(str(given.get("data"))), "rb") as file:
        lines = file.read(_MOST_BYTES).decode(errors="replace").splitlines()
        matches = _keyword().finditer("\n".join(line for line in lines if "=" in line))
        own += {match[0] for match in matches if match["value"]}
    return own


def _texts(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return [text for item in value for text in _texts(item)]
    return [str(value)]


def spelled(name: str, value: Any) -> str:
    """A setting as it is typed on the command line."""
    if isinstance(value, bool):
        return flag(name if value else f"no_{name}")
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, items in value.items() for item in _items(items)]
    words = (":".join(map(str, _items(item))) for item in _items(value))
    return " ".join([flag(name), *map(quoted, words)])


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def quoted(word: str) -> str:
    """A word as the usual shells of Windows and Unix both take it, if one way suits both."""
    if re.fullmatch(r"[\w.,:=/+@%-]+", word) and word not in ".,":
        return word
    return f"'{word}'" if re.search('["$`]', word) else f'"{word}"'
