"""TOML for people to read: small tables and lists stay on one line, which tomli-w does not do."""

from collections.abc import Sequence
from functools import reduce

import tomli_w


def toml_line(key: str, value: object) -> str:
    if isinstance(value, dict):
        return f"{key} = {{ {', '.join(toml_line(*each) for each in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"{key} = [{', '.join(toml_line('_', each).removeprefix('_ = ') for each in value)}]"
    return key + tomli_w.dumps({"_": value}).strip().removeprefix("_")


def toml_table(place: Sequence[str]) -> str:
    return tomli_w.dumps(reduce(lambda inner, key: {key: inner}, reversed(place), {})).strip()
