"""Factors as they are written on a command line or in a study file."""

import re

from ..core.text import parse_number, quoted


def parse_range(text: str) -> tuple[str, tuple[float, float] | None]:
    """`feed=0.05:0.2`, or the name alone."""
    name, equals, levels = (part.strip() for part in text.partition("="))
    if name and not equals:
        return name, None
    match [parse_number(level) for level in levels.split(":")]:
        case [float(lowest), float(highest)] if name and lowest < highest:
            return name, (lowest, highest)
    raise ValueError(f"{quoted(text)} should be a name with its lowest and highest levels, as feed=0.05:0.2")


def parse_call(text: str) -> tuple[str, list[str]]:
    """`normal(0.1, 0.005)` as its name and arguments. With decimal commas, semicolons separate them."""
    if not (found := re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text)):
        return "", []
    if ";" not in found[2] and re.search(r"\d,\d", found[2]) and "." not in found[2] and re.search(r",\s", found[2]):
        raise ValueError(f"{quoted(text)}: write decimal points, or put semicolons between the numbers")
    return re.sub("[-_]", "", found[1].casefold()), [each.strip() for each in found[2].split(",;"[";" in found[2]])]
