"""Traces as profilometers export them: columns of text, or a workbook."""

import csv
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.text import parse_number, quoted
from ..tables.reader import Row, decode_table
from ..tables.table import check_size
from ..tables.workbooks import is_workbook, only_sheet, open_sheets
from .positions import even_step
from .units import stated_unit_um, unit_um

_SEPARATORS = "\t;|, "
_SNIFFED_ROWS = 200
_MOST_FOOTER_ROWS = 30


@dataclass(frozen=True, eq=False)
class Profile:
    """Evenly spaced heights, in the order of rising position."""

    heights_um: NDArray[np.float64]
    spacing_mm: float
    notes: tuple[str, ...] = ()  # what was assumed
    cutoff_mm: float | None = None  # if the instrument has already filtered it


@dataclass(frozen=True)
class Layout:
    """What the user knows of a file. It overrides what the file says."""

    columns: tuple[int, ...] | None = None  # of the positions and the heights, or the heights alone; from 0
    spacing_mm: float | None = None
    position_unit: str | None = None
    height_unit: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None


def read_profile(data: bytes, source: str, layout: Layout | None = None) -> Profile:
    layout = layout or Layout()
    if is_workbook(data, source):
        return _read_workbook(data, source, layout)
    notes: list[str] = []
    text = decode_table(data, source, layout.encoding, notes, ["мм мкм нм µm"])
    check_size(source, rows=text.count("\n"))
    lines = text.split("\n")
    middle = max(len(lines) - _SNIFFED_ROWS, 0) // 2
    separator = layout.separator or _find_separator(lines[middle : middle + _SNIFFED_ROWS])
    rows = [Row(number, _cells(line, separator)) for number, line in enumerate(lines, 1)]
    profile = _read_rows(rows, source, layout)
    return replace(profile, notes=(*notes, *profile.notes))


def _cells(line: str, separator: str | None) -> list[str]:
    line = line.replace("\ufeff", "").replace("\u200b", "")
    if separator is None:
        cells = [line.strip().strip('",;')]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line.strip()], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(None if separator == " " else separator)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _numbers(cells: list[str]) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(cells) if parse_number(cell) is not None)


def _find_separator(lines: list[str]) -> str | None:
    """The one that parts most lines into several numbers, or None for a single column."""

    def parted(separator: str | None) -> int:
        return sum(len(_numbers(_cells(line, separator))) > (separator is not None) for line in lines)

    best = max(_SEPARATORS, key=parted)
    if 2 * parted(best) <= parted(None):
        return None
    if best == "," and parted(None) >= parted(best):  # "0,16" is one number, unless what is before the comma counts on
        firsts = [line.partition(",")[0] for line in lines if "," in line]
        return best if len(set(firsts)) == len(firsts) else None
    return best


def _read_rows(rows: list[Row], source: str, layout: Layout) -> Profile:
    rows = [row for row in rows if row.cells]
    sample = [row.cells for row in rows[:: len(rows) // _SNIFFED_ROWS + 1]]
    shapes = Counter((numeric, len(cells)) for cells in sample if (numeric := _numbers(cells)))
    if not shapes:
        raise InputError(f"{source}: there are no columns of numbers; a trace is a position and a height on each line")
    numeric, width = shapes.most_common(1)[0][0]
    columns = layout.columns or numeric
    if len(columns) > 2 or not set(columns) <= set(numeric):
        raise InputError(
            f"{source}: the columns of numbers are {', '.join(str(place + 1) for place in numeric)}; "
            "name those of the positions and the heights, as --columns 1,2"
        )
    above, lines, values, notes = _read_columns(rows, columns, width, source)
    if len(columns) == 2 and not layout.columns and _runs_one_way(values[:, 1]) and not _runs_one_way(values[:, 0]):
        columns, values = columns[::-1], values[:, ::-1]
        notes.append("the positions are taken from the second column")

    def unit(axis: int, given: str | None, usual: str) -> float:
        column = columns[-axis]
        if size := unit_um(given) if given else stated_unit_um(above, column, width, axis, source):
            return size
        assumed.append(f"{('positions', 'heights')[axis]} are read as {usual}")
        return unit_um(usual)

    assumed: list[str] = []
    spacing_mm, heights = layout.spacing_mm, values[:, -1]
    if len(columns) == 2:
        step, remarks = even_step(values[:, 0], lines, source)
        notes += remarks
        heights = heights if step > 0 else heights[::-1]
        spacing_mm = spacing_mm or abs(step) * unit(0, layout.position_unit, "mm") / 1000
    if not spacing_mm:
        raise InputError(
            f"{source}: there are heights but no positions; give the step between them, as --spacing 0.0005"
        )
    heights = heights * unit(1, layout.height_unit, "µm")
    if assumed:
        notes.append(f"no header names the unit, so {' and '.join(assumed)}")
    return Profile(heights, spacing_mm, tuple(notes))


def _runs_one_way(values: NDArray[np.float64]) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).any() != (steps < 0).any())


def _read_columns(
    rows: list[Row], columns: tuple[int, ...], width: int, source: str
) -> tuple[list[Row], list[int], NDArray[np.float64], list[str]]:
    """The rows above the numbers, the line and the values of each point, and notes."""
    above: list[Row] = []
    unread: list[Row] = []
    lines, points = [], []
    for row in rows:
        point = [parse_number(row.cells[place]) for place in columns if place < len(row.cells)]
        if (
            len(point) == len(columns)
            and None not in point
            and (len(row.cells) <= width or not _numbers(row.cells[width:]))
        ):
            if unread:
                break
            lines.append(row.line)
            points.append(point)
        elif not points:
            above.append(row)
        elif not row.cells[0].lstrip().startswith("#") or row.cells[0].startswith(
            "#N"
        ):  # a spreadsheet's #N/A or #NUM!
            unread.append(row)
    else:
        if len(unread) <= _MOST_FOOTER_ROWS:
            if len(points) < 2:
                raise InputError(f"{source}: one point holds no sampling length")
            notes = [f"the trace ends at line {lines[-1]}, and what follows is passed over"] if unread else []
            if any(_numbers(row.cells) for row in above):
                notes.append(f"the trace begins at line {lines[0]}, and the numbers above it are passed over")
            return [row for row in above if not _numbers(row.cells)], lines, np.array(points, float), notes
    wanted = "a position and a height" if len(columns) == 2 else "a height"
    raise InputError(
        f"{source} line {unread[0].line}: {quoted(' '.join(unread[0].cells))} is not {wanted}; mend or cut the trace"
    )


def _read_workbook(data: bytes, source: str, layout: Layout) -> Profile:
    """A Mitutoyo Surftest's sheet DATA has results in A, settings in B and the profile in E and F."""
    sheets = open_sheets(data, source, layout.sheet)
    title = "DATA" if "DATA" in sheets else only_sheet((title for title in sheets if any(sheets[title]())), source)
    rows = list(sheets[title]())
    pairs = (row.cell(1).partition(" ") for row in rows[:30])
    settings = {key: value.strip() for key, _, value in pairs}
    if layout.columns or not {"CUT", "CUV"} <= settings.keys():
        return _read_rows(rows, source, layout)
    cutoff_mm = parse_number(settings["CUT"].removesuffix("mm"))
    if not cutoff_mm or not settings["CUT"].endswith("mm"):
        raise InputError(f"{source}: the cut-off {quoted(settings['CUT'])} is not in mm; export it in metric units")
    curve = settings["CUV"]
    if curve not in ("R", "P"):
        raise InputError(f"{source}: it holds the curve {quoted(curve)}; export the R or the P profile")
    layout = replace(layout, position_unit=layout.position_unit or "mm", height_unit=layout.height_unit or "µm")
    trace = [Row(line, _cells("\t".join(cells[4:6]), "\t")) for line, cells in rows]
    return replace(_read_rows(trace, source, layout), cutoff_mm=cutoff_mm if curve == "R" else None)
