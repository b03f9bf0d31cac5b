"""The YAML file of settings."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..errors import suggestion
from .settings import KINDS, as_switch

FORMAT = 1


def read_settings(file: Path) -> dict[str, Any]:
    """The settings in a YAML file. Values stay as typed, so NO and 06 remain names.

    `data` is relative to the file's folder.
    """
    try:
        root = yaml.compose(file.read_bytes(), yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise ValueError(f"{file} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(root, yaml.MappingNode):
        raise ValueError(f'{file} must hold lines such as "unit: state".')
    kinds = {"format": str} | KINDS
    found: dict[str, Any] = {}
    for key, node in root.value:
        name = str(key.value).replace("-", "_")
        try:
            if name not in kinds:
                raise ValueError(f"there is no setting {name!r}. {suggestion(name, kinds)}")
            if name in found:
                raise ValueError(f"{name} is set twice. Keep one.")
            found[name] = _value(name, node, kinds[name])
        except ValueError as error:
            raise ValueError(f"{file}, line {key.start_mark.line + 1}: {error}") from None
    if found.pop("format", None) not in (None, str(FORMAT)):
        raise ValueError(f"{file} is not in settings format {FORMAT}. Upgrade donorpool.")
    if found.get("data"):
        found["data"] = str(file.parent / Path(found["data"]).expanduser())
    return {name: value for name, value in found.items() if value not in (None, [])}


def settings_text(settings: Mapping[str, Any], heading: str) -> str:
    """A file that `read_settings` reads back, under a comment. Empty settings are left out."""
    plain = {name: _plain(value) for name, value in settings.items()}
    kept = {name: value for name, value in plain.items() if value not in (None, [], {})}
    body = yaml.safe_dump(
        {"format": FORMAT} | kept, sort_keys=False, allow_unicode=True, width=1000
    )
    return "".join(f"# {line}\n" for line in heading.splitlines()) + body


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value if type(value) in (type(None), bool, int, float) else str(value)


def _value(name: str, node: yaml.Node, kind: type) -> Any:
    if name == "where" and isinstance(node, yaml.MappingNode):
        pairs = [(_text(name, column), _texts(name, values)) for column, values in node.value]
        if len(dict(pairs)) < len(pairs):
            raise ValueError("where names a column twice. Give its values as one list.")
        return dict(pairs)
    if name == "predictors" and isinstance(node, yaml.SequenceNode):
        each = [_texts(name, item) for item in node.value]
        return [texts[0] if len(texts) == 1 else texts for texts in each]
    if kind is list:
        return _texts(name, node)
    if _is_null(node):
        return None
    text = _text(name, node)
    if kind is bool:
        return as_switch(name, text)
    try:
        return kind(text)
    except ValueError:
        number = "a whole number" if kind is int else "a number"
        raise ValueError(f"{name} must be {number}, not {text!r}.") from None


def _texts(name: str, node: yaml.Node) -> list[str]:
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    return [_text(name, item) for item in items if not _is_null(item)]


def _text(name: str, node: yaml.Node) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise ValueError(f"{name} takes plain text. Put the value in quotes.")
    return str(node.value)


def _is_null(node: yaml.Node) -> bool:
    return node.tag.endswith(":null")
