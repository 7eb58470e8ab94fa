"""Reading a trace as a profilometer exports it: columns of text, or a workbook."""

import csv
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError
from ...core.text import parse_number, quoted
from ..tables.formats.base import TableFile
from ..tables.formats.workbook import Workbook, only_sheet, open_sheets
from ..tables.options import TableOptions
from ..tables.rows import SEPARATORS, without_invisible_marks
from ..tables.table import Row, check_size
from .positions import even_grid
from .units import Axis, stated_unit_um, unit_um

_SNIFFED_ROWS = 200
"""How many rows are looked at to find the separator and the columns."""
_MOST_FOOTER_ROWS = 30
"""How many rows after the last point are passed over as a footer. More are taken for a damaged trace."""
_EXPECTED_WORDS = ("мм мкм нм µm",)
"""Units that a header is likely to have. They help to find its code page."""
_USUAL_UNITS = {Axis.POSITION: "mm", Axis.HEIGHT: "µm"}
_UM_PER_MM = 1000

# A Mitutoyo Surftest's workbook has results in column A, settings in B, and the profile in E and F.
_SURFTEST_SHEET = "DATA"
_SURFTEST_SETTINGS_COLUMN = 1
_SURFTEST_SETTINGS_ROWS = 30
_SURFTEST_PROFILE_COLUMNS = slice(4, 6)
_SURFTEST_CUTOFF = "CUT"
_SURFTEST_CURVE = "CUV"


@dataclass(frozen=True, eq=False)
class Profile:
    """A surface profile: evenly spaced heights, in the order of rising position."""

    heights_um: NDArray[np.float64]
    spacing_mm: float
    notes: tuple[str, ...] = ()
    """What had to be assumed in reading the file, for the user to see."""
    cutoff_mm: float | None = None
    """The cut-off with which the instrument has already filtered the profile, if it has."""


@dataclass(frozen=True)
class Layout:
    """What the user knows about a file. It overrides what the file says, and what is None is found from the file."""

    columns: tuple[int, ...] | None = None
    """The columns of the positions and the heights, or of the heights alone, counted from 0."""
    spacing_mm: float | None = None
    position_unit: str | None = None
    height_unit: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class _Points:
    """The block of numbers in a file."""

    values: NDArray[np.float64]
    """A row for each point, with a value for each column that was read."""
    lines: list[int]
    """The line of each point."""
    header: list[Row]
    """The rows of words above the points."""
    notes: list[str]


def read_profile(data: bytes, source: str, layout: Layout | None = None) -> Profile:
    """Reads a file's content as a profile. `source` names the file in messages."""
    layout = layout or Layout()
    file = TableFile(data, source, TableOptions(encoding=layout.encoding), _EXPECTED_WORDS)
    if Workbook().recognises(file):
        return _read_workbook(data, source, layout)
    check_size(source, rows=file.text.count("\n"))
    lines = file.text.split("\n")
    sample_start = max(len(lines) - _SNIFFED_ROWS, 0) // 2  # the middle of a file is neither header nor footer
    separator = layout.separator or _find_separator(lines[sample_start : sample_start + _SNIFFED_ROWS])
    rows = [Row(number, _split_line(line, separator)) for number, line in enumerate(lines, 1)]
    profile = _read_rows(rows, source, layout)
    return replace(profile, notes=(*file.encoding_notes, *profile.notes))


def _split_line(line: str, separator: str | None) -> list[str]:
    """Splits a line into cells, without the empty last ones. With no separator it is a single cell."""
    line = without_invisible_marks(line)
    if separator is None:
        cells = [line.strip().strip('",;')]
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line.strip()], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(None if separator == " " else separator)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _number_places(cells: list[str]) -> tuple[int, ...]:
    return tuple(place for place, cell in enumerate(cells) if parse_number(cell) is not None)


def _find_separator(lines: list[str]) -> str | None:
    """Finds the separator that splits most lines into several numbers. Returns None for a single column."""

    def count_lines(separator: str | None, fewest_numbers: int) -> int:
        return sum(len(_number_places(_split_line(line, separator))) >= fewest_numbers for line in lines)

    single_count = count_lines(None, fewest_numbers=1)
    split_counts = {separator: count_lines(separator, fewest_numbers=2) for separator in SEPARATORS}
    best = max(split_counts, key=lambda separator: split_counts[separator])
    if 2 * split_counts[best] <= single_count:
        return None
    if best == "," and single_count >= split_counts[best]:
        # "0,16" is one number, unless what stands before the comma never repeats, as a position does not.
        before_commas = [line.partition(",")[0] for line in lines if "," in line]
        if len(set(before_commas)) < len(before_commas):
            return None
    return best


def _read_rows(rows: list[Row], source: str, layout: Layout) -> Profile:
    """Makes a profile of a file's rows, in mm and µm whatever the file's units are."""
    rows = [row for row in rows if row.cells]
    columns, width = _choose_columns(rows, source, layout)
    points = _read_points(rows, columns, width, source)
    values = points.values
    notes = list(points.notes)
    has_positions = len(columns) == 2
    if has_positions and not layout.columns and _is_monotonic(values[:, 1]) and not _is_monotonic(values[:, 0]):
        columns = columns[::-1]
        values = values[:, ::-1]
        notes.append("the positions are taken from the second column")

    assumptions: list[str] = []

    def find_unit_um(axis: Axis, column: int, given_unit: str | None) -> float:
        if given_unit:
            return unit_um(given_unit)
        if size_um := stated_unit_um(points.header, column, width, axis, source):
            return size_um
        assumptions.append(f"{axis.value}s are read as {_USUAL_UNITS[axis]}")
        return unit_um(_USUAL_UNITS[axis])

    spacing_mm = layout.spacing_mm
    heights = values[:, -1]
    if has_positions:
        grid = even_grid(values[:, 0], points.lines, source)
        notes += grid.notes
        if grid.step < 0:
            heights = heights[::-1]
        if not spacing_mm:
            spacing_mm = abs(grid.step) * find_unit_um(Axis.POSITION, columns[0], layout.position_unit) / _UM_PER_MM
    if not spacing_mm:
        raise InputError(
            f"{source}: there are heights but no positions; give the step between them, as --spacing 0.0005"
        )
    heights_um = heights * find_unit_um(Axis.HEIGHT, columns[-1], layout.height_unit)
    if assumptions:
        notes.append(f"no header names the unit, so {' and '.join(assumptions)}")
    return Profile(heights_um, spacing_mm, tuple(notes))


def _choose_columns(rows: list[Row], source: str, layout: Layout) -> tuple[tuple[int, ...], int]:
    """Returns the places of the one or two columns to read, and how many cells a row of data has."""
    stride = len(rows) // _SNIFFED_ROWS + 1
    shapes: Counter[tuple[tuple[int, ...], int]] = Counter()
    for row in rows[::stride]:
        if places := _number_places(row.cells):
            shapes[places, len(row.cells)] += 1
    if not shapes:
        raise InputError(f"{source}: there are no columns of numbers; a trace is a position and a height on each line")
    numeric, width = max(shapes, key=lambda shape: shapes[shape])
    columns = layout.columns or numeric
    if len(columns) > 2 or not set(columns) <= set(numeric):
        raise InputError(
            f"{source}: the columns of numbers are {', '.join(str(place + 1) for place in numeric)}; "
            "name those of the positions and the heights, as --columns 1,2"
        )
    return columns, width


def _is_monotonic(values: NDArray[np.float64]) -> bool:
    """Whether the values rise and never fall, or fall and never rise."""
    steps = np.diff(values)
    return bool((steps > 0).any() != (steps < 0).any())


def _read_points(rows: list[Row], columns: tuple[int, ...], width: int, source: str) -> _Points:
    """Reads the block of numbers. Other rows may stand above it and a few below it, but only comments inside it."""
    above: list[Row] = []
    below: list[Row] = []
    lines = []
    points = []
    for row in rows:
        point = _point(row, columns, width)
        if point is not None:
            if below:
                raise _not_a_point(below[0], columns, source)
            lines.append(row.line)
            points.append(point)
        elif not points:
            above.append(row)
        elif not _is_comment(row):
            below.append(row)
    if len(below) > _MOST_FOOTER_ROWS:
        raise _not_a_point(below[0], columns, source)
    if len(points) < 2:
        raise InputError(f"{source}: one point holds no sampling length")

    header = [row for row in above if not _number_places(row.cells)]
    notes = []
    if below:
        notes.append(f"the trace ends at line {lines[-1]}, and what follows is passed over")
    if len(header) < len(above):
        notes.append(f"the trace begins at line {lines[0]}, and the numbers above it are passed over")
    return _Points(np.array(points, float), lines, header, notes)


def _point(row: Row, columns: tuple[int, ...], width: int) -> list[float | None] | None:
    """Reads a row's numbers in these columns. Returns None if it lacks one, or has numbers beyond the usual width."""
    point = [parse_number(row.cell(place)) for place in columns]
    if None in point:
        return None
    if len(row.cells) > width and _number_places(row.cells[width:]):
        return None
    return point


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.lstrip().startswith("#") and not first.startswith("#N")  # a spreadsheet's #N/A or #NUM! is a hole


def _not_a_point(row: Row, columns: tuple[int, ...], source: str) -> InputError:
    expected = "a position and a height" if len(columns) == 2 else "a height"
    text = quoted(" ".join(row.cells))
    return InputError(f"{source} line {row.line}: {text} is not {expected}; mend or cut the trace")


def _read_workbook(data: bytes, source: str, layout: Layout) -> Profile:
    """Reads a Surftest's workbook by its known layout, and any other as plain columns."""
    sheets = open_sheets(data, source, layout.sheet)
    if _SURFTEST_SHEET in sheets:
        title = _SURFTEST_SHEET
    else:
        title = only_sheet((title for title, read_rows in sheets.items() if any(read_rows())), source)
    rows = list(sheets[title]())
    settings = {}
    for row in rows[:_SURFTEST_SETTINGS_ROWS]:
        key, _, value = row.cell(_SURFTEST_SETTINGS_COLUMN).partition(" ")
        settings[key] = value.strip()
    is_surftest = _SURFTEST_CUTOFF in settings and _SURFTEST_CURVE in settings
    if is_surftest and not layout.columns:
        return _read_surftest(rows, settings, source, layout)
    return _read_rows(rows, source, layout)


def _read_surftest(rows: list[Row], settings: dict[str, str], source: str, layout: Layout) -> Profile:
    """Reads the sheet of a Mitutoyo Surftest. Its R profile is already filtered, and its P profile is not."""
    cutoff = settings[_SURFTEST_CUTOFF]
    cutoff_mm = parse_number(cutoff.removesuffix("mm"))
    if not cutoff_mm or not cutoff.endswith("mm"):
        raise InputError(f"{source}: the cut-off {quoted(cutoff)} is not in mm; export it in metric units")
    curve = settings[_SURFTEST_CURVE]
    if curve not in ("R", "P"):
        raise InputError(f"{source}: it holds the curve {quoted(curve)}; export the R or the P profile")
    layout = replace(layout, position_unit=layout.position_unit or "mm", height_unit=layout.height_unit or "µm")
    trace = [Row(row.line, _split_line("\t".join(row.cells[_SURFTEST_PROFILE_COLUMNS]), "\t")) for row in rows]
    profile = _read_rows(trace, source, layout)
    return replace(profile, cutoff_mm=cutoff_mm) if curve == "R" else profile
