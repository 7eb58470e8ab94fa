"""Reading the factors of an experiment or a study, as they are written on a command line or in a study file."""

import re

from ..core.text import parse_number, quoted

_CALL = re.compile(r"\s*(?P<name>[\w-]+)\s*\((?P<arguments>.*)\)\s*")


def parse_range(text: str) -> tuple[str, tuple[float, float] | None]:
    """Reads `feed=0.05:0.2` as a name and its lowest and highest levels. A name alone has None for its levels."""
    name, equals, levels = text.partition("=")
    name = name.strip()
    if name and not equals:
        return name, None
    match [parse_number(level) for level in levels.split(":")]:
        case [float(lowest), float(highest)] if name and lowest < highest:
            return name, (lowest, highest)
    raise ValueError(f"{quoted(text)} should be a name with its lowest and highest levels, as feed=0.05:0.2")


def parse_call(text: str) -> tuple[str, list[str]]:
    """Reads `normal(0.1, 0.005)` as a name and its arguments. Any other text gives an empty name.

    The name is returned in lower case, without hyphens and underscores. With decimal commas, semicolons must separate
    the arguments.
    """
    found = _CALL.fullmatch(text)
    if not found:
        return "", []
    arguments = found["arguments"]
    separator = ";" if ";" in arguments else ","
    if separator == "," and _has_both_kinds_of_comma(arguments):
        raise ValueError(f"{quoted(text)}: write decimal points, or put semicolons between the numbers")
    name = re.sub("[-_]", "", found["name"].casefold())
    return name, [argument.strip() for argument in arguments.split(separator)]


def _has_both_kinds_of_comma(arguments: str) -> bool:
    """Whether commas seem to be decimal marks as well as separators, as in `0,1, 0,005`."""
    has_decimal_comma = "." not in arguments and re.search(r"\d,\d", arguments)
    return bool(has_decimal_comma and re.search(r",\s", arguments))
