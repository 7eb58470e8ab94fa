"""Finding the names of a table's columns among titles, settings, names of groups and units.

A header may have several rows. One of them is the row of names. Rows with the names of groups of columns may stand
above it, and further names, units or a ruled line below it.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ...core.errors import InputError
from ...core.text import is_missing, unescaped
from .rows import SNIFFED_ROWS, has_value, is_comment, usual_width
from .table import Row, Table, check_size, folded, is_value
from .unit_names import bare_unit, is_unit, name_and_unit, with_bare_names

_NO_HEADER = 0
"""In place of the header's line: the user says that there is none."""
_MOST_EXTRA_ROWS = 4
"""How far a header may reach above and below its row of names. Further would risk taking data or titles for it."""
_ROWS_BELOW_NAMES = 50
"""How many rows below the names are looked at to see which columns hold values."""
_RULE_CHARACTERS = "-–—=_:"
_LETTER_COUNT = 26


def with_header(rows: list[Row], source: str, line: int | None, wanted: Collection[str]) -> Table:
    """Makes a table of a file's rows by finding its header.

    `line` is that of the names, if the user gave it. Otherwise the `wanted` names are evidence of where they are.
    """
    comments = [row for row in rows[:SNIFFED_ROWS] if is_comment(row)]
    # The first letter is tested here because that is much quicker than a call for each of a million rows.
    rows = [row for row in rows if row.cells[0][:1] not in "#/" or row.line == line or not is_comment(row)]
    if not rows:
        raise InputError(f"{source}: the table is empty")
    sample = rows[:SNIFFED_ROWS]
    check_size(source, columns=max(len(row.cells) for row in sample))
    width = usual_width(sample)

    if line is None:
        names_at = _find_names(sample, width, wanted)
    elif line == _NO_HEADER:
        names_at = None
    else:
        names_at = _index_of_line(rows, line, source)
    is_stated = line is not None
    if names_at is None:
        return _table_without_names(rows, source, width, comments, is_stated)

    table = _table_with_names(rows, source, names_at, is_stated)
    for comment in comments:
        if comment.line > rows[names_at].line and len(comment.cells) > 1:  # it might have been a row of data
            return table.with_note(f"line {comment.line} and any like it are taken for comments")
    return table


def _index_of_line(rows: list[Row], line: int, source: str) -> int:
    for at, row in enumerate(rows):
        if row.line == line:
            return at
    raise InputError(f"{source}: --header {line} names an empty line")


# Finding the row of names.


def _find_names(rows: list[Row], width: int, wanted: Collection[str]) -> int | None:
    """Finds the index of the row of names, or None if there is none. `width` is that of the data."""
    shapes = [_value_places(row) for row in rows]
    word_rows = [at for at, row in enumerate(rows) if not shapes[at] and not all(map(is_missing, row.cells))]
    wide_word_rows = [at for at in word_rows if _is_as_wide(rows[at], width)]

    if wanted and word_rows:
        wanted_names = {folded(name) for name in wanted}
        counts = {at: _count_wanted(rows[at], wanted_names, width) for at in word_rows}
        best = max(word_rows, key=lambda at: (counts[at], at in wide_word_rows))
        if counts[best]:
            return best
    if not any(shapes):
        return wide_word_rows[0] if wide_word_rows else 0

    data_at = _first_data_row(shapes)
    numeric = _numeric_columns(rows[data_at:])
    candidates = [at for at in wide_word_rows if at < data_at and _count_filled(rows[at], numeric)]
    if candidates:
        # Only those count that no row with values, such as a setting, separates from the last one.
        last_with_value = max((at for at in range(candidates[-1]) if shapes[at]), default=-1)
        block = [at for at in candidates if at > last_with_value]
        return _names_in_block(rows, block, numeric)

    if data_at == 0:
        return None
    above = rows[data_at - 1]
    is_short_header = len(above.cells) > 1 and data_at - 1 in word_rows
    if is_short_header or _has_numbers_as_names(above, width, numeric):
        return data_at - 1
    return None


def _value_places(row: Row) -> frozenset[int]:
    """The places in which a row has values. This is its shape, which all rows of data tend to share."""
    return frozenset(place for place, cell in enumerate(row.cells) if is_value(cell))


def _numeric_columns(rows: Sequence[Row]) -> set[int]:
    """The places of the columns in which most cells that are not missing are values."""
    value_counts = Counter(place for row in rows for place in _value_places(row))
    filled_counts = Counter(place for row in rows for place, cell in enumerate(row.cells) if not is_missing(cell))
    return {place for place in value_counts if 2 * value_counts[place] > filled_counts[place]}


def _first_data_row(shapes: list[frozenset[int]]) -> int:
    """Finds the first row of the shape that is commonest in the lower half. Of equally common ones, the last wins."""
    with_values = [shape for shape in shapes if shape]
    counts = Counter(reversed(with_values[len(with_values) // 2 :]))
    usual_shape = max(counts, key=lambda shape: counts[shape])
    return shapes.index(usual_shape)


def _is_as_wide(row: Row, width: int) -> bool:
    """Whether a row reaches as far as the data, and is more than a title in one cell."""
    filled_count = sum(map(bool, row.cells))
    return len(row.cells) >= width and filled_count >= min(width, 2)


def _count_filled(row: Row, places: Collection[int]) -> int:
    return sum(not is_missing(row.cell(place)) for place in places)


def _count_wanted(row: Row, wanted_names: set[str], width: int) -> int:
    """Counts the wanted names in a row. A title in one cell has none, unless the table has only one column."""
    if len(row.cells) < min(width, 2):
        return 0
    return len(wanted_names & set(map(folded, with_bare_names(row.cells))))


def _has_numbers_as_names(row: Row, width: int, numeric: set[int]) -> bool:
    """Whether a row is a header like `sample,1,2,3`, which has a word above a first column of numbers."""
    first = row.cells[0]
    return len(row.cells) >= width and 0 in numeric and not is_missing(first) and not is_value(first)


def _names_in_block(rows: list[Row], block: list[int], numeric: set[int]) -> int:
    """Picks the row of names from a block of rows of words.

    It is the last that is neither a row of units, nor a ruled line, nor a row of data with words for its numbers.
    """
    data_labels = {row.cells[0] for row in rows[block[-1] + 1 :] if row.cells[0] and has_value(row)}
    candidates = [at for at in block if not _is_units_or_rule(rows[at]) and rows[at].cells[0] not in data_labels]
    if not candidates:
        return block[0]
    last = candidates[-1]
    if len(numeric) == 1 and len(rows[last].cells) > 1:
        # With one column of numbers, a single mistyped value makes a row of words. So take the first of adjacent rows.
        return next(at for at in candidates if rows[last].line - rows[at].line == last - at)
    return last


def _is_units(row: Row) -> bool:
    """Whether a row has no values, and units in over half of its filled cells. Of four or more, half is enough."""
    cells = [cell for cell in row.cells if not is_missing(cell)]
    if not cells or has_value(row):
        return False
    unit_count = sum(map(is_unit, cells))
    if len(cells) > 2:
        return 2 * unit_count >= len(cells)
    return unit_count == len(cells)


def _is_rule(row: Row) -> bool:
    """Whether a row is a ruled line under the names, or a row of units in which no column has one."""
    return len(row.cells) > 1 and not "".join(row.cells).strip(_RULE_CHARACTERS)


def _is_units_or_rule(row: Row) -> bool:
    return _is_units(row) or _is_rule(row)


# Finding the rest of the header.


def _header_start(rows: list[Row], names_at: int) -> int:
    """Finds the header's first row: the names of groups of columns may stand directly above the row of names."""
    name_count = len(rows[names_at].cells)
    start = names_at
    while start > max(names_at - _MOST_EXTRA_ROWS, 0):
        row = rows[start - 1]
        below = rows[start]
        has_merged_cells = "" in row.cells or "" in below.cells
        is_full_width = len(row.cells) >= max(name_count, 3)  # two cells may be a setting and its value
        is_groups = len(row.cells) > 1 and not has_value(row) and (has_merged_cells or is_full_width)
        last_line = row.line + sum(cell.count("\n") for cell in row.cells)
        if not is_groups or last_line + 1 != below.line:
            break
        start -= 1
    return start


def _header_end(rows: list[Row], names_at: int) -> int:
    """Finds the first row after the header: further names, units or a ruled line may follow the row of names."""
    names = rows[names_at].cells
    end = names_at + 1
    below = rows[end : end + _ROWS_BELOW_NAMES]
    numeric = _numeric_columns(below)
    names_are_groups = "" in names or len(set(names)) < usual_width(below)
    for row in below[:_MOST_EXTRA_ROWS]:
        word_count = _count_filled(row, numeric)
        has_words_for_numbers = word_count > 0 and not has_value(row)
        is_further_names = has_words_for_numbers and (not row.cells[0] or (word_count > 1 and names_are_groups))
        is_units = _is_units(row) and (word_count > 0 or not numeric)
        if not (is_further_names or is_units or _is_rule(row)):
            break
        end += 1
    return end


# Naming the columns.


@dataclass(frozen=True)
class _Column:
    """What a header says about one column."""

    name: str
    unit: str | None
    aliases: list[str]


def _table_with_names(rows: list[Row], source: str, names_at: int, is_stated: bool) -> Table:
    """Makes the table whose row of names has the index `names_at`. `is_stated` says that the user named that row."""
    start = _header_start(rows, names_at)
    end = _header_end(rows, names_at)
    header = rows[start:end]
    unit_rows = [row for row in rows[names_at + 1 : end] if _is_units_or_rule(row)]
    name_rows = [row for row in header if row not in unit_rows]
    columns = _columns(name_rows, unit_rows, width=max(len(row.cells) for row in header))

    header_cells = [row.cells for row in header]
    data = [row for row in rows[end:] if row.cells not in header_cells]  # the header may be repeated among the data

    first_line = header[0].line
    names_row = rows[names_at]
    notes = []
    if start > 0 and not is_stated:
        notes.append(f"the header is taken from line {first_line}, and what is above it is passed over")
    if has_value(names_row) and not is_stated:
        notes.append(f"line {names_row.line} is taken for the header, numbers and all; --header 0 says there is none")
    if len(name_rows) > 1:
        notes.append(f"lines {first_line} to {name_rows[-1].line} are read as one header")
    return Table(
        source,
        columns=[column.name for column in columns],
        rows=data,
        units={column.name: column.unit for column in columns if column.unit is not None},
        notes=tuple(notes),
        aliases={place: column.aliases for place, column in enumerate(columns) if column.aliases},
    )


def _columns(name_rows: list[Row], unit_rows: list[Row], width: int) -> list[_Column]:
    """Names each column by its lowest name. Where several share that, the names above it are put before it."""
    paths = _name_paths(name_rows, width)
    lowest_name_counts = Counter(folded(path[-1]) for path in paths if path)
    columns = []
    for place, path in enumerate(paths):
        stated_unit = _stated_unit(unit_rows, place)
        if not path:
            columns.append(_Column("", stated_unit, aliases=[str(place + 1)]))
            continue
        lowest_name = path[-1]
        full_name = " ".join(path)
        name = full_name if lowest_name_counts[folded(lowest_name)] > 1 else lowest_name
        aliases = [*path, full_name] if len(path) > 1 else []
        unit_in_name = None
        for spelling in dict.fromkeys([name, lowest_name]):
            if split := name_and_unit(spelling):
                aliases.append(split.name)
                unit_in_name = split.unit
        columns.append(_Column(name, stated_unit or unit_in_name, aliases))
    return columns


def _name_paths(name_rows: list[Row], width: int) -> list[list[str]]:
    """Lists each column's names from the top down. A group's name reaches to the right, as a merged cell does."""
    paths = []
    levels = [""] * len(name_rows)
    for place in range(width):
        names = [unescaped(row.cell(place)).replace("\n", " ") for row in name_rows]
        first_named = next((level for level, name in enumerate(names) if name), 0)
        levels = levels[:first_named] + names[first_named:]
        paths.append([name for name in levels if name])
    return paths


def _stated_unit(unit_rows: list[Row], place: int) -> str | None:
    """A column's unit in the lowest row of units that has one for it."""
    for row in reversed(unit_rows):
        unit = bare_unit(row.cell(place))
        if unit.strip(_RULE_CHARACTERS) and not is_missing(unit):
            return unit
    return None


def _table_without_names(rows: list[Row], source: str, width: int, comments: list[Row], is_stated: bool) -> Table:
    """Makes a table that has no row of names. A comment may name its columns, and otherwise they are numbered."""
    start = next((at for at, row in enumerate(rows) if has_value(row) and len(row.cells) >= min(width, 2)), 0)
    data = rows[start:]
    if not is_stated:
        names_row = _names_in_comment(comments, data[0].line - 1, width)
        if names_row:
            return _table_with_names([names_row, *data], source, names_at=0, is_stated=False)

    column_count = max(len(row.cells) for row in data)
    check_size(source, columns=column_count)
    notes = []
    if not is_stated:
        notes.append("no row names the columns, so they are 1, 2, … or A, B, …; --header LINE names such a row")
    if start > 0:
        notes.append(f"the data begin at line {data[0].line}, and what is above it is passed over")
    return Table(
        source,
        columns=[str(place + 1) for place in range(column_count)],
        rows=data,
        notes=tuple(notes),
        aliases={place: [_column_letters(place)] for place in range(column_count)},
    )


def _names_in_comment(comments: list[Row], line: int, width: int) -> Row | None:
    """Reads the comment at `line` as a row of names, if it has a word for each of several columns."""
    for comment in comments:
        if comment.line == line:
            cells = [comment.cells[0].lstrip("#/ "), *comment.cells[1:]]
            names = [cell for cell in cells if cell]
            if width > 1 and len(names) == width and not any(map(is_value, names)):
                return Row(line, names)
    return None


def _column_letters(place: int) -> str:
    """The name that a spreadsheet gives a column: A to Z, then AA, AB and so on."""
    rounds, letter = divmod(place, _LETTER_COUNT)
    prefix = _column_letters(rounds - 1) if rounds else ""
    return prefix + chr(ord("A") + letter)
