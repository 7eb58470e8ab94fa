"""Finding the names of a table's columns among titles, settings, names of groups and units."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import takewhile

from ...core.errors import InputError
from ...core.text import is_missing, unescaped
from .rows import SNIFFED_ROWS, has_value, is_comment, usual_width
from .table import Row, Table, check_size, folded, is_value
from .unit_names import bare_unit, is_unit, name_and_unit

_MOST_HEADER_ROWS = 4
_RULE = "-–—=_:"


def with_header(rows: list[Row], source: str, line: int | None, wanted: Collection[str]) -> Table:
    """`line` is that of the names, if the user gave it, and the `wanted` names are evidence of it."""
    comments = [row for row in rows[:SNIFFED_ROWS] if is_comment(row)]
    rows = [row for row in rows if row.cells[0][:1] not in "#/" or row.line == line or not is_comment(row)]
    if not rows:
        raise InputError(f"{source}: the table is empty")
    sample = rows[:SNIFFED_ROWS]
    check_size(source, columns=max(len(row.cells) for row in sample))
    width = usual_width(sample)
    if line:
        at = next((at for at, row in enumerate(rows) if row.line == line), None)
        if at is None:
            raise InputError(f"{source}: --header {line} names an empty line")
    else:
        at = None if line == 0 else _find_names(sample, width, wanted)
    if at is None:
        return _headerless(rows, source, width, comments, said=line == 0)
    table = _named(rows, source, at, said=bool(line))
    if left_out := [row for row in comments if row.line > rows[at].line and len(row.cells) > 1]:
        return replace(table, notes=(*table.notes, f"line {left_out[0].line} and any like it are taken for comments"))
    return table


def _shape(row: Row) -> frozenset[int]:
    return frozenset(place for place, cell in enumerate(row.cells) if is_value(cell))


def _value_places(rows: Sequence[Row]) -> set[int]:
    counts = Counter(place for row in rows for place in _shape(row))
    filled = Counter(place for row in rows for place, cell in enumerate(row.cells) if not is_missing(cell))
    return {place for place in counts if 2 * counts[place] > filled[place]}


def _find_names(rows: list[Row], width: int, wanted: Collection[str]) -> int | None:
    shapes = [_shape(row) for row in rows]
    worded = [at for at, row in enumerate(rows) if not shapes[at] and not all(map(is_missing, row.cells))]
    wide = [at for at in worded if len(rows[at].cells) >= width and sum(map(bool, rows[at].cells)) >= min(width, 2)]
    names = {folded(name) for name in wanted}

    def count_wanted(at: int) -> int:
        cells = [*rows[at].cells, *(each[0] for each in map(name_and_unit, rows[at].cells) if each)]
        return len(names & set(map(folded, cells))) if len(rows[at].cells) >= min(width, 2) else 0

    if names and worded and count_wanted(best := max(worded, key=lambda at: (count_wanted(at), at in wide))):
        return best
    if not (valued := list(filter(None, shapes))):
        return wide[0] if wide else 0
    usual = Counter(reversed(valued[len(valued) // 2 :])).most_common(1)[0][0]
    first_data = shapes.index(usual)
    numeric = _value_places(rows[first_data:])
    above = [at for at in wide if at < first_data and any(not is_missing(rows[at].cell(each)) for each in numeric)]
    if above:  # the last that no values, as those of settings, part from the data
        last_value = max((at for at in range(above[-1]) if shapes[at]), default=-1)
        return _names_of_block(rows, [at for at in above if at > last_value], numeric)
    before = rows[first_data - 1] if first_data else Row(0, [])
    if len(before.cells) > 1 and first_data - 1 in worded:
        return first_data - 1
    has_numbers_as_names = len(before.cells) >= width and 0 in numeric and not is_missing(before.cells[0])
    return first_data - 1 if has_numbers_as_names and not is_value(before.cells[0]) else None


def _names_of_block(rows: list[Row], block: list[int], numeric: set[int]) -> int:
    """Of rows of words, the last that is neither one of units nor a row of data with words for its numbers."""
    labels = {row.cells[0] for row in rows[block[-1] + 1 :] if row.cells[0] and has_value(row)}
    others = (at for at in block if not (_is_units(rows[at]) or _is_rule(rows[at])))
    names = [at for at in others if rows[at].cells[0] not in labels] or block[:1]
    if len(numeric) == 1 and len(names) > 1 and len(rows[names[-1]].cells) > 1:
        return next(at for at in names if rows[at].line + names[-1] - at == rows[names[-1]].line)
    return names[-1]


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if not is_missing(cell)]
    return bool(cells) and not has_value(row) and 2 * sum(map(is_unit, cells)) > len(cells) - (len(cells) > 2)


def _is_rule(row: Row) -> bool:
    """A line under the names, or a row of units in which no column has one."""
    return len(row.cells) > 1 and not "".join(row.cells).strip(_RULE)


def _extent(rows: list[Row], at: int) -> tuple[int, int]:
    """The header's rows around the names: those of groups above, and further names and units below."""
    start, end = at, at + 1
    numeric = _value_places(rows[end : end + 50])
    has_groups = "" in rows[at].cells or len(set(rows[at].cells)) < usual_width(rows[end : end + 50])
    for row in rows[end : end + _MOST_HEADER_ROWS]:
        words = sum(not is_missing(row.cell(place)) for place in numeric)
        is_names = words > 0 and not has_value(row) and (not row.cells[0] or (words > 1 and has_groups))
        if not (is_names or _is_rule(row) or (_is_units(row) and (words or not numeric))):
            break
        end += 1
    for row in takewhile(lambda row: not has_value(row), reversed(rows[max(at - _MOST_HEADER_ROWS, 0) : at])):
        spans = "" in row.cells or len(row.cells) >= max(len(rows[at].cells), 3) or "" in rows[start].cells
        breaks = sum(cell.count("\n") for cell in row.cells)
        if len(row.cells) < 2 or not spans or row.line + breaks + 1 != rows[start].line:
            break
        start -= 1
    return start, end


def _named(rows: list[Row], source: str, at: int, said: bool) -> Table:
    start, end = _extent(rows, at)
    first, header = rows[start], rows[start:end]
    unit_rows = [row for row in rows[at + 1 : end] if _is_units(row) or _is_rule(row)]
    name_rows = [row for row in header if row not in unit_rows]
    paths = _paths(name_rows, max(len(row.cells) for row in header))
    own = Counter(folded(path[-1]) for path in paths if path)
    columns = [" ".join(path if path and own[folded(path[-1])] > 1 else path[-1:]) for path in paths]
    units, aliases = {}, {}
    for place, (column, path) in enumerate(zip(columns, paths, strict=True)):
        names = [*path, " ".join(path)] if len(path) > 1 else []
        for name in dict.fromkeys([column, *path[-1:]]):
            if parts := name_and_unit(name):
                names.append(parts[0])
                units[column] = parts[1]
        for row in unit_rows:
            if (unit := bare_unit(row.cell(place))).strip(_RULE) and not is_missing(unit):
                units[column] = unit
        if names := names if column else [str(place + 1)]:
            aliases[place] = names
    repeated = [row.cells for row in header]
    data = [row for row in rows[end:] if row.cells not in repeated]
    notes = []
    if start and not said:
        notes.append(f"the header is taken from line {first.line}, and what is above it is passed over")
    if not said and has_value(rows[at]):
        notes.append(f"line {rows[at].line} is taken for the header, numbers and all; --header 0 says there is none")
    if len(name_rows) > 1:
        notes.append(f"lines {first.line} to {name_rows[-1].line} are read as one header")
    return Table(source, columns, data, units, notes=tuple(notes), aliases=aliases)


def _paths(rows: list[Row], width: int) -> list[list[str]]:
    """Each column's names from the top down. A group's name reaches to the right, as a merged cell does."""
    paths: list[list[str]] = []
    above = [""] * len(rows)
    for place in range(width):
        names = [unescaped(row.cell(place)).replace("\n", " ") for row in rows]
        depth = next((depth for depth, name in enumerate(names) if name), 0)
        above = above[:depth] + names[depth:]
        paths.append([name for name in above if name])
    return paths


def _headerless(rows: list[Row], source: str, width: int, comments: list[Row], said: bool) -> Table:
    start = next((at for at, row in enumerate(rows) if has_value(row) and len(row.cells) >= min(width, 2)), 0)
    for line, (first, *others) in comments:
        names = [name for name in (first.lstrip("#/ "), *others) if name]
        if not said and line + 1 == rows[start].line and len(names) == width > 1 and not any(map(is_value, names)):
            return _named([Row(line, names), *rows[start:]], source, 0, said)
    count = max(len(row.cells) for row in rows[start:])
    check_size(source, columns=count)
    table = Table(source, [str(place + 1) for place in range(count)], rows[start:])
    notes = [] if said else ["no row names the columns, so they are 1, 2, … or A, B, …; --header LINE names such a row"]
    if start:
        notes.append(f"the data begin at line {rows[start].line}, and what is above it is passed over")
    return replace(table, notes=tuple(notes), aliases={place: [_letters(place)] for place in range(count)})


def _letters(place: int) -> str:
    return (_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)
