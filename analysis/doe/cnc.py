"""The CNC program that machines a plan, from a G-code template. No such program has been tried on a real control."""

import math
import re
import string
from collections.abc import Mapping
from dataclasses import dataclass

from ..formula import Formula
from .plan import Plan, PlannedRun

_HEADER = "header"
_EACH_NEW_SAMPLE = "each new sample"
_EACH_RUN = "each run"
_END = "end"

_MARKERS = _EACH_NEW_SAMPLE, _EACH_RUN, _END
"""In double braces on a line of its own, each of these begins a section. The header is what comes before them."""

_REQUIRED_MARKERS = _EACH_RUN, _END

_PLACEHOLDER = re.compile(r"\{\{([^{}]*)\}\}")
_COMMENT = re.compile(r"\{\{#(\s[^{}]*)?\}\}")
_NO_BREAK_SPACE = "\u00a0"

_STYLES = ("", "whole", *string.digits)
"""What may follow the colon of a placeholder: nothing, the word whole, or a number of decimals."""

_DEFAULT_DECIMALS = 4
"""A number with no style has up to this many decimals."""

_MAX_MAGNITUDE = 1e8
"""A word of G-code holds eight digits."""

_ROUNDING_TOLERANCE = 0.005
"""A setting that its placeholder rounds by more than this share gets a warning."""


@dataclass(frozen=True)
class CncProgram:
    """A program for a CNC control."""

    text: str

    warnings: list[str]
    """Signs that the program may not do what the plan asks, as sentences for a user."""


@dataclass(frozen=True)
class _Line:
    """A line of the template, without its comments."""

    number: int
    text: str


_Sections = dict[str, list[_Line]]
"""The lines of each section that a template has, by the section's marker."""


def cnc_program(plan: Plan, template: str) -> CncProgram:
    """Writes the program that machines a plan, by filling in a G-code template. The G-code itself is not checked.

    The lines `{{each new sample}}`, `{{each run}}` and `{{end}}` divide the template into sections, of which the first
    is optional. The program is the header before them; then for each run, the section for a new sample if the run
    begins one, and the section for a run; and last the end.

    A placeholder is `{{formula}}`, `{{formula:decimals}}` or `{{formula:whole}}`, and `{{# text }}` is a comment.
    docs/experiments.md lists the names that a formula may use.

    Raises ValueError for a fault in the template, with a message that begins with its line.
    """
    sections = _split_sections(template)
    factor_names = list(plan.runs[0].settings)
    sample_count = plan.runs[-1].sample
    totals = {"runs": len(plan.runs), "samples": sample_count}

    filler = _PlaceholderFiller(factor_names)
    lines = filler.fill(sections[_HEADER], totals)
    for run in plan.runs:
        values = totals | _counts_of(run) | run.settings
        if run.place == 1:
            lines += filler.fill(sections.get(_EACH_NEW_SAMPLE, []), values)
        lines += filler.fill(sections[_EACH_RUN], values)
    lines += filler.fill(sections[_END], totals)

    text = "\n".join(lines).strip("\n") + "\n"
    return CncProgram(text, filler.warnings() + _template_warnings(sections, sample_count))


def _counts_of(run: PlannedRun) -> dict[str, int]:
    """Returns the numbers of a run that a formula may use beside its settings."""
    return {"run": run.run, "point": run.point, "replicate": run.replicate, "sample": run.sample, "place": run.place}


def _split_sections(template: str) -> _Sections:
    """Divides the template at its markers, and drops its comments."""
    sections: _Sections = {_HEADER: []}
    current = _HEADER
    for number, written in enumerate(template.replace(_NO_BREAK_SPACE, " ").splitlines(), start=1):
        text = _COMMENT.sub("", written)
        marker = _marker_of(text)
        if marker:
            if marker in sections or current == _END:
                raise ValueError(f"line {number}: {text.strip()} comes once, and {_in_braces(_END)} comes last")
            sections[marker] = []
            current = marker
            continue
        was_only_comment = text != written and not text.strip()
        if not was_only_comment:
            sections[current].append(_Line(number, text.rstrip()))

    for marker in _REQUIRED_MARKERS:
        if marker not in sections:
            raise ValueError(f"line 1: the template needs {_in_braces(marker)} on a line of its own")
    return sections


def _marker_of(line: str) -> str | None:
    """Returns the marker that the line consists of, in any letter case and spacing, or None if it is no marker."""
    placeholder = _PLACEHOLDER.fullmatch(line.strip())
    if not placeholder:
        return None
    content = " ".join(placeholder[1].casefold().split())
    return content if content in _MARKERS else None


def _in_braces(marker: str) -> str:
    return "{{" + marker + "}}"


def _template_warnings(sections: _Sections, sample_count: int) -> list[str]:
    warnings = []
    if sample_count > 1 and _EACH_NEW_SAMPLE not in sections:
        warnings.append("The template has no {{each new sample}}, so the program does not stop for a change.")
    not_ascii = [line.number for lines in sections.values() for line in lines if not line.text.isascii()]
    if not_ascii:
        warnings.append(
            f"Line {not_ascii[0]} of the template has characters outside ASCII, which many controls refuse."
        )
    return warnings


class _PlaceholderFiller:
    """Replaces placeholders by numbers, and notes which factors were left unused or were rounded too much."""

    def __init__(self, factor_names: list[str]) -> None:
        self._factor_names = factor_names
        self._names_used_in_runs: set[str] = set()
        self._rounding_warnings: dict[str, str] = {}  # the first for each placeholder

    def fill(self, lines: list[_Line], values: Mapping[str, float]) -> list[str]:
        """Returns the lines with their placeholders filled in. `values` has every name that they may use."""
        filled = []
        for line in lines:
            try:
                filled.append(self._fill_line(line.text, values))
            except ValueError as error:
                raise ValueError(f"line {line.number}: {error}") from None
        return filled

    def warnings(self) -> list[str]:
        """Returns the warnings about all the lines that were filled."""
        warnings = list(self._rounding_warnings.values())
        unused = [name for name in self._factor_names if name not in self._names_used_in_runs]
        if unused:
            warnings.append(f"The template's block for each run never uses {', '.join(unused)}.")
        return warnings

    def _fill_line(self, text: str, values: Mapping[str, float]) -> str:
        outside_placeholders = _PLACEHOLDER.sub("", text)
        if "{" in outside_placeholders or "}" in outside_placeholders:
            raise ValueError("a placeholder has two braces on each side, as {{feed}}")
        return _PLACEHOLDER.sub(lambda match: self._fill_placeholder(match, values), text)

    def _fill_placeholder(self, match: re.Match[str], values: Mapping[str, float]) -> str:
        placeholder = match[0]
        expression, _, style = (part.strip() for part in match[1].partition(":"))
        formula = _formula_of(expression, values)
        if style not in _STYLES:
            raise ValueError(f"{placeholder}: after the colon comes a number of decimals, 0 to 9, or the word whole")

        value = float(formula(values))
        if not abs(value) < _MAX_MAGNITUDE:
            raise ValueError(f"{placeholder} comes to {value:g} in run {values.get('run', 1)}")
        written = _format_number(value, style)
        if _runs_into_neighbour(match, is_negative=value < 0):
            raise ValueError(f"{placeholder} gives {written}, which runs into the digit, point or sign beside it")

        if "run" in values:
            self._names_used_in_runs.update(formula.names)
        uses_a_factor = any(name in self._factor_names for name in formula.names)
        if uses_a_factor and not math.isclose(float(written), value, rel_tol=_ROUNDING_TOLERANCE):
            warning = f"{placeholder} rounds {value:.6g} to {written}, away from the plan."
            self._rounding_warnings.setdefault(placeholder, warning)
        return written


def _formula_of(expression: str, values: Mapping[str, float]) -> Formula:
    """Parses a placeholder's expression. A factor's name alone needs no quotes, whatever characters it has."""
    formula = Formula.of(expression) if expression in values else Formula(expression)
    for name in formula.names:
        if name not in values:
            raise ValueError(f'"{name}" is not known in this part of the template; known: {", ".join(values)}')
    return formula


def _format_number(value: float, style: str) -> str:
    """Writes a number with no exponent and no negative zero. Only a whole one has no decimal point."""
    if style == "whole":
        return f"{value:z.0f}"
    if style:
        return f"{value:z#.{style}f}"
    return f"{value:z#.{_DEFAULT_DECIMALS}f}".rstrip("0")


def _runs_into_neighbour(match: re.Match[str], is_negative: bool) -> bool:
    """Says whether a number in place of the match would merge with the text beside it into another number."""
    before = match.string[: match.start()]
    after = match.string[match.end() :]
    if re.match(r"[\d.]|\{\{", after):
        return True
    if re.search(r"[\d.]$", before):
        return True
    return is_negative and before.endswith(("+", "-"))
