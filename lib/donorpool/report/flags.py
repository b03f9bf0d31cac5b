"""How a setting is typed on the command line."""

from __future__ import annotations

import re
from collections.abc import Container
from typing import Any

from ..errors import Setting


def flag(name: str) -> str:
    """The flag of a setting."""
    return f"--{name.replace('_', '-')}"


def as_flags(message: str, flags: Container[str]) -> str:
    """A message with the settings that it carries spelled as flags, where they are among these."""

    def part_text(part: str | Setting) -> str:
        if isinstance(part, str):
            return part
        return spelled(*part) if part.name in flags else f"{part} (in Python)"

    return "".join(map(part_text, getattr(message, "parts", [message])))


def spelled(name: str, value: Any) -> str:
    """A setting as it is typed on the command line."""
    if value is ...:
        return flag(name)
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
