"""A column of cells to sorted unit labels, and the units that a user names."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import PanelError, listing
from ..panel import as_list, find, name_key, refuse_cut_name
from .cells import period_key
from .notes import Notes

# The Census Bureau indents with dots, and footnotes follow a name as in "Alaska *" or "Ohio 2/".
_DECORATION = re.compile(r"^[.·]+ ?(?=\w)|( ?[*†¹²³]+| ?\([¹²³]\)| \d/)$")
_FLAGS = {"true": "1", "false": "0"}


def to_units(column: pd.Series, as_text: bool, notes: Notes) -> tuple[Ints, pd.Index]:
    """Each row's position, or -1 if it has no unit, and the sorted labels.

    Case and spacing do not tell units apart. The commonest spelling is the label.
    """
    if not as_text and isinstance(column.dtype, np.dtype) and column.dtype.kind == "i":
        codes, numbers = pd.factorize(column, sort=True)  # numbers have one spelling
        return codes.astype(np.int64, copy=False), pd.Index(numbers, np.int64, name=column.name)
    codes, cells = pd.factorize(column)
    names = [_tidy(as_written(cell) if as_text else cell) for cell in cells]
    keys = [name_key(name) for name in names]
    counts = np.bincount(codes + 1, minlength=len(cells) + 1)[1:]
    spellings: dict[str, dict[Any, int]] = defaultdict(lambda: defaultdict(int))
    for key, name, count in zip(keys, names, counts.tolist(), strict=True):
        spellings[key][name] += count
    spellings.pop("", None)
    labels = {key: min(seen, key=lambda s: (-seen[s], str(s))) for key, seen in spellings.items()}
    if merged := sorted(" = ".join(sorted(map(str, s))) for s in spellings.values() if len(s) > 1):
        notes.add(f"Names that differ only in letter case were read as one: {listing(merged)}.")
    order = sorted(labels, key=_numbers_first)
    rank = {key: i for i, key in enumerate(order)}
    units = pd.Index([labels[key] for key in order], name=column.name, tupleize_cols=False)
    return np.array([*(rank.get(key, -1) for key in keys), -1], dtype=np.int64)[codes], units


def joined_names(columns: list[pd.Series]) -> np.ndarray:
    """One name for each row from several columns, as in "Ohio, Lake". Empty parts are left out."""
    rows = pd.MultiIndex.from_arrays([column.astype(object).fillna("") for column in columns])
    codes, distinct = rows.factorize()
    names = [", ".join(filter(None, (as_written(x).strip() for x in row))) for row in distinct]
    return np.array(names, dtype=object)[codes]


def as_written(cell: object) -> str:
    """A cell as text, in which the number 1001.0 is 1001."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _tidy(name: Any) -> Any:
    return " ".join(unicodedata.normalize("NFC", name).split()) if isinstance(name, str) else name


def _number(name: object) -> float | None:
    plain = isinstance(name, Real | str) and re.fullmatch(r"-?\d{1,15}(\.\d+)?", str(name).strip())
    return float(str(name)) if plain else None


def _numbers_first(key: str) -> tuple[bool, float, str]:
    number = _number(key)
    return number is None, number or 0, key


def plain_names(name: object) -> list[str]:
    """What a label is called without its decoration. "AT: Austria" goes by either part."""
    plain = _DECORATION.sub("", " ".join(str(name).split()))
    coded = re.fullmatch(r"(\w+): ?(.+)", plain)
    return [coded[1], coded[2]] if coded else [plain]


class Names:
    """Finds what a user names among a column's labels.

    The text decides. Failing that a Stata code does, then the number, so that 6, "06" and "6.0" are
    alike, and then the label without its decoration.
    """

    def __init__(self, labels: pd.Index, aliases: dict[str, Any] | None = None) -> None:
        self.labels, self.aliases = labels, aliases or {}

    @cached_property
    def _by_text(self) -> dict[str, list[int]]:
        found = defaultdict(list)
        for i, label in enumerate(self.labels.tolist()):
            found[name_key(label)].append(i)
        return dict(found)

    def _matches(self, name: object) -> list[int]:
        refuse_cut_name(name, self.labels)
        key = name_key(name)
        if key in self._by_text:
            return self._by_text[key]
        if period_key(name) in self.aliases:
            return self._by_text.get(name_key(self.aliases[period_key(name)]), [])
        number = _number(_FLAGS.get(key, key))
        return [
            i
            for text, positions in self._by_text.items()
            if (number is not None and _number(_FLAGS.get(text, text)) == number)
            or key in plain_names(text)
            for i in positions
        ]

    def every(self, name: object, kind: str) -> list[int]:
        """The positions of all labels that go by a name. There must be one."""
        return self._matches(name) or find([name], self.labels, kind).tolist()

    def find(self, names: Any) -> Ints:
        """The position of each named unit."""
        labels = []
        for name in as_list(names):
            matches = self._matches(name)
            if len(matches) > 1:
                raise PanelError(f"{name!r} could be {listing(self.labels[matches])}. Name one.")
            labels.append(self.labels[matches[0]] if matches else name)
        return find(labels, self.labels.tolist(), "unit") if labels else np.empty(0, dtype=np.int64)


def find_units(names: Any, units: pd.Index) -> Ints:
    """Positions of the named units."""
    return Names(units).find(names)
