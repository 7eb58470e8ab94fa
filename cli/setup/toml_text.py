"""Writes TOML for people to read: small tables and lists stay on one line, which tomli-w does not do."""

from collections.abc import Sequence
from typing import Any

import tomli_w


def toml_line(key: str, value: object) -> str:
    """The line `key = value`. The key is written as it is given, so it may be dotted."""
    return f"{key} = {_inline(value)}"


def toml_table(path: Sequence[str]) -> str:
    """The header of a table, such as `[devices.gauge]`, with quotes around any name that needs them."""
    nested: dict[str, Any] = {}
    for name in reversed(path):
        nested = {name: nested}
    return tomli_w.dumps(nested).strip()


def _inline(value: object) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(toml_line(key, item) for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    # tomli-w writes only whole documents, so the value is given a key, which is then taken off.
    return tomli_w.dumps({"key": value}).strip().removeprefix("key = ")
