"""The CNC program that machines a plan, from a G-code template. It has not met a control."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from ..formula import Formula
from .plan import Plan

_SECTIONS = "each new sample", "each run", "end"
_PLACEHOLDER = re.compile(r"\{\{([^{}]*)\}\}")
_COMMENT = re.compile(r"\{\{#(\s[^{}]*)?\}\}")
_LARGEST = 1e8  # a word holds eight digits


@dataclass(frozen=True)
class CncProgram:
    text: str
    warnings: list[str]


def cnc_program(plan: Plan, template: str) -> CncProgram:
    """The header, then for each run `{{each new sample}}` if it begins one and `{{each run}}`, then `{{end}}`.

    A placeholder is `{{formula}}`, `{{formula:decimals}}` or `{{formula:whole}}`. An error begins with its line.
    """
    sections, totals = _sections(template), {"runs": len(plan.runs), "samples": plan.runs[-1].sample}
    filler = _Filler(plan)
    lines = [filler.fill(*line, totals) for line in sections["header"]]
    for each in plan.runs:
        counts = {name: value for name, value in vars(each).items() if isinstance(value, int)}
        block = (sections.get("each new sample", []) if each.place == 1 else []) + sections["each run"]
        lines += [filler.fill(*line, totals | counts | each.settings) for line in block]
    lines += [filler.fill(*line, totals) for line in sections["end"]]

    warnings = list(filler.rounded.values())
    if unused := [name for name in plan.runs[0].settings if name not in filler.used]:
        warnings.append(f"The template's block for each run never uses {', '.join(unused)}.")
    if totals["samples"] > 1 and "each new sample" not in sections:
        warnings.append("The template has no {{each new sample}}, so the program does not stop for a change.")
    if odd := [number for section in sections.values() for number, line in section if not line.isascii()]:
        warnings.append(f"Line {odd[0]} of the template has characters outside ASCII, which many controls refuse.")
    return CncProgram("\n".join(lines).strip("\n") + "\n", warnings)


def _sections(template: str) -> dict[str, list[tuple[int, str]]]:
    current, sections = "header", {"header": []}
    for number, written in enumerate(template.replace("\u00a0", " ").splitlines(), start=1):
        line = _COMMENT.sub("", written)
        alone = _PLACEHOLDER.fullmatch(line.strip())
        marker = " ".join(alone[1].casefold().split()) if alone else None
        if marker in _SECTIONS:
            if marker in sections or current == "end":
                raise ValueError(f"line {number}: {line.strip()} comes once, and {{{{end}}}} comes last")
            current, sections[marker] = marker, []
        elif line.strip() or line == written:
            sections[current].append((number, line.rstrip()))
    for marker in _SECTIONS[1:]:
        if marker not in sections:
            raise ValueError(f"line 1: the template needs {{{{{marker}}}}} on a line of its own")
    return sections


class _Filler:
    def __init__(self, plan: Plan) -> None:
        self.used: set[str] = set()
        self.rounded: dict[str, str] = {}
        self._factors = list(plan.runs[0].settings)

    def fill(self, number: int, line: str, values: Mapping[str, float]) -> str:
        try:
            if set(_PLACEHOLDER.sub("", line)) & set("{}"):
                raise ValueError("a placeholder has two braces on each side, as {{feed}}")
            return _PLACEHOLDER.sub(lambda found: self._number(found, values), line)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None

    def _number(self, found: re.Match[str], values: Mapping[str, float]) -> str:
        text, _, style = (part.strip() for part in found[1].partition(":"))
        formula = Formula.of(text) if text in values else Formula(text)
        if unknown := [name for name in formula.names if name not in values]:
            raise ValueError(f'"{unknown[0]}" is not known in this part of the template; known: {", ".join(values)}')
        if style not in ("", "whole", *"0123456789"):
            raise ValueError(f"{found[0]}: after the colon comes a number of decimals, 0 to 9, or the word whole")
        value = float(formula(values))
        if not abs(value) < _LARGEST:
            raise ValueError(f"{found[0]} comes to {value:g} in run {values.get('run', 1)}")
        written = f"{value:z.0f}" if style == "whole" else f"{value:z#.{style or 4}f}"
        written = written if style else written.rstrip("0")
        before, after = found.string[: found.start()], found.string[found.end() :]
        if re.match(r"[\d.]|\{\{", after) or re.search(r"[\d.]$" if value >= 0 else r"[\d.+-]$", before):
            raise ValueError(f"{found[0]} gives {written}, which runs into the digit, point or sign beside it")
        if "run" in values:
            self.used.update(formula.names)
        if set(formula.names) & set(self._factors) and not math.isclose(float(written), value, rel_tol=0.005):
            self.rounded.setdefault(found[0], f"{found[0]} rounds {value:.6g} to {written}, away from the plan.")
        return written
