"""What only a whole column can settle: thousands marks, the order of day and month, and rows of totals."""

import contextlib
import math
import re
from collections.abc import Callable
from dataclasses import replace

from ...core.text import parse_number, quoted, unescaped
from .dates import DateOrder, order_shown, parse_moment
from .options import TableOptions
from .rows import has_value
from .table import Row, Table

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_TOTAL = re.compile(r"(?:.* )?(?:(?:sub)?totals?|итог[ои]?)|(?:итого|всего)\b.*|sum|summe|gesamt|сумма", re.IGNORECASE)
_MEAN = re.compile(r"mean|average|avg|mittelwert|среднее", re.IGNORECASE)
_STATISTIC = re.compile(r"min|max|range|median|count|st(d|d?\.? ?dev)|sd|sigma|мин|макс|размах|ско", re.IGNORECASE)
_MOST_FOOTER_ROWS = 12


def _whole(pattern: str) -> re.Pattern[str]:
    """Matches cells in a column that is joined into one text, which is far quicker than cell by cell."""
    return re.compile(f"^(?:{pattern})$", re.MULTILINE)


_LEAD = r"[-+−]?[1-9]\d{0,2}"
_EITHER = {mark: _whole(rf"{_LEAD}[{mark}]\d{{3}}") for mark in _OTHER}
_GROUPED = {mark: _whole(rf"{_LEAD}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?") for mark, other in _OTHER.items()}
_SURELY_GROUPED = {
    mark: _whole(rf"{_LEAD}[{mark}]\d{{3}}(?:(?:[{mark}]\d{{3}})+|(?:[{mark}]\d{{3}})*[{other}]\d+)")
    for mark, other in _OTHER.items()
}
_SURELY_DECIMAL = {mark: _whole(rf"(?!{_LEAD}[{mark}]\d{{3}}$)[-+−]?\d*[{mark}]\d+(?:[eE].+)?") for mark in _OTHER}
_SPACED = _whole(rf"{_LEAD}(?:[ \u00a0\u202f\u2009'’]\d{{3}})+(?:[.,]\d+)?")
_BARE = _whole(r"[-+−]?\d+")
_SLASHED = _whole(r"\d\d?(?:([/.])\d\d?\1(?:\d\d){1,2}|-\d\d?-\d{4})(?:[ T,/].*)?")


def settled(table: Table, options: TableOptions, separator: str | None) -> Table:
    """Rewrites cells in place. With no `separator` it is a workbook, whose own numbers have a decimal point."""
    table = _without_summaries(table)
    width = min(len(table.columns), max((len(row.cells) for row in table.rows), default=0))
    texts = ["\n".join([cells[at] for _, cells in table.rows if at < len(cells)]) for at in range(width)]
    decimal = {mark for mark in _OTHER if any(mark in text and _SURELY_DECIMAL[mark].search(text) for text in texts)}
    grouped = {mark for mark in _OTHER if any(mark in text and _SURELY_GROUPED[mark].search(text) for text in texts)}
    used = decimal | {mark for mark in _OTHER if any(mark in text and _EITHER[mark].search(text) for text in texts)}
    notes, doubts = list(table.notes), {}
    for place, (column, text) in enumerate(zip(table.columns, texts, strict=False)):
        if "'" in text:
            _rewrite(table, place, re.compile("'.*", re.DOTALL), unescaped)
        if _SPACED.search(text):
            _rewrite(table, place, _SPACED, lambda cell: re.sub(r"[\s'’]", "", cell))
        for mark in _OTHER if separator else ",":
            if mark not in text or not (found := _GROUPED[mark].search(text)):
                continue
            if options.decimal:
                groups = mark != options.decimal
            elif _SURELY_DECIMAL[mark].search(text):
                groups = False
            elif not (groups := bool(_SURELY_GROUPED[mark].search(text))):
                groups = mark in grouped if mark in decimal ^ grouped else _groups(text, mark, separator, decimal, used)
                if groups or (groups is False and mark not in decimal and mark != _usual_decimal(separator)):
                    role = "thousands" if groups else "decimal"
                    notes.append(f"the {_NAMES[mark]} of {found[0]} in column {column} is read as a {role} mark")
            if groups:
                _rewrite(table, place, _GROUPED[mark], lambda cell, mark=mark: cell.replace(mark, ""))
            elif groups is None:
                line = next((row.line for row in table.rows if row.cell(place) == found[0]), table.rows[0].line)
                doubts[place] = (
                    f"line {line}: the {_NAMES[mark]} of {quoted(found[0])} in column {column} may be a decimal or a "
                    f"thousands mark; give --decimal {_NAMES[mark]} or --decimal {_NAMES[_OTHER[mark]]}"
                )
    return replace(table, notes=(*notes, *_settle_dates(table, texts, options.dates)), doubts=doubts)


def _usual_decimal(separator: str | None) -> str:
    return "," if separator == ";" else "."


def _groups(text: str, mark: str, separator: str | None, decimal: set[str], used: set[str]) -> bool | None:
    """Whether the mark parts thousands in a column where all that have it look like 1,028. None if there is doubt."""
    other, marked = _OTHER[mark], _EITHER[mark].findall(text)
    bare = [abs(parse_number(cell) or 0) for cell in _BARE.findall(text)]
    if not marked or mark in decimal or max(bare, default=0) >= 1000:
        return False
    is_leap = max(bare, default=0) > 10 * max(abs(parse_number(cell) or 0) for cell in marked)
    if (other in decimal and any(bare)) or (other in used and (separator == mark or is_leap)):
        return True
    is_foreign = mark != _usual_decimal(separator)
    # Those who print 20 for 20.000 drop other last zeros too, and seldom measure a whole number.
    is_odd = any(bare) and (len(bare) > len(marked) or any(cell.endswith("0") for cell in marked))
    if is_leap or other in decimal or separator == mark or (is_foreign and (is_odd or other in used)):
        return None
    return False


def _rewrite(table: Table, place: int, pattern: re.Pattern[str], change: Callable[[str], str]) -> None:
    for row in table.rows:
        if pattern.fullmatch(cell := row.cell(place)):
            row.cells[place] = change(cell)


def _settle_dates(table: Table, texts: list[str], order: DateOrder | None) -> list[str]:
    """Dates with the year last become ISO ones, where the option or some day over 12 gives their order."""
    dated = {place: {found[0] for found in _SLASHED.finditer(text)} for place, text in enumerate(texts)}
    dates, notes = set().union(*dated.values()), []
    shown = {each for each in map(order_shown, dates) if each}
    if not order and (not shown or (shown == {"dmy"} and all("." in date[:3] for date in dates))):
        return []
    if not order:
        order = "dmy" if "dmy" in shown else "mdy"
        notes = [f"dates are read with the {'day' if order == 'dmy' else 'month'} first, as a day over 12 shows"]
    written = {}
    for date in dates:
        try:
            written[date] = parse_moment(date, order).isoformat(" ").removesuffix(" 00:00:00")
        except ValueError:
            with contextlib.suppress(ValueError):
                parse_moment(date)
                written[date] = f"{date} (the column's other dates are {order})"  # so that it is refused where used
    for place in (place for place, found in dated.items() if found):
        _rewrite(table, place, _SLASHED, lambda cell: written.get(cell, cell))
    return notes if written else []


def _label(row: Row) -> str:
    return (row.cells[0] or next(filter(None, row.cells), ""))[:60].rstrip(":. ")


def _without_summaries(table: Table) -> Table:
    rows = table.rows
    labels = {_label(row) for row in rows if not row.cells[0][-1:].isdigit()}
    words = {label for label in labels if _TOTAL.fullmatch(label) or _MEAN.fullmatch(label)}
    dropped = [row for row in rows if _label(row) in words] if words else []
    if len(dropped) > max(len(rows) // 3, 2) or len(dropped) == len(rows):
        dropped = []  # so many are labels of data
    counted = bool(rows) and parse_number(_label(rows[0])) is not None
    for at in range(len(rows) - 1, max(len(rows) - 1 - _MOST_FOOTER_ROWS, 0), -1):
        row, is_apart = rows[at], rows[at].line > rows[at - 1].line + 1
        is_statistic = _STATISTIC.fullmatch(_label(row)) and (dropped or counted or is_apart)
        is_remark = is_apart and len(row.cells) != len(table.columns) and not has_value(row)
        if row not in dropped:
            if not (is_statistic or is_remark or (at == len(rows) - 1 and _is_sum(row, rows[:-1]))):
                break
            dropped.append(row)
    if not dropped:
        return table
    lines = {row.line for row in dropped}
    more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
    note = f"line {dropped[0].line} ({quoted(_label(dropped[0]))}){more} is taken for a summary, and left out"
    return replace(table, rows=[row for row in rows if row.line not in lines], notes=(*table.notes, note))


def _is_sum(last: Row, rows: list[Row]) -> bool:
    """A row of totals with no label."""
    if last.cells[0] or len(rows) < 3 or not all(row.cells[0] for row in rows):
        return False
    sums = {place: number for place, cell in enumerate(last.cells) if (number := parse_number(cell))}
    return bool(sums) and all(
        math.isclose(number, sum(parse_number(row.cell(place)) or 0 for row in rows), rel_tol=1e-4)
        for place, number in sums.items()
    )
