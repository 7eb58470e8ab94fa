"""The fleet's snapshot in a terminal. What came from the broker is only ever given to rich as Text."""

from collections.abc import Mapping
from typing import Any

from rich.console import Group
from rich.table import Column, Table
from rich.text import Text

from ..core.translation import Language, Words
from .ranking import MOST_CELLS

_STATES = {
    "alarm": Words("ACT NOW", "ТРЕВОГА"),
    "warning": Words("WARNING", "ВНИМАНИЕ"),
    "silent": Words("SILENT", "НЕТ СВЯЗИ"),
    "offline": Words("OFFLINE", "НЕ В СЕТИ"),
    "unknown": Words("no forecast", "нет прогноза"),
    "fine": Words("fine", "норма"),
}
_STYLES = {"alarm": "bold red", "warning": "bold yellow", "silent": "bold magenta", "unknown": "dim", "fine": "green"}
_HEADS = Words("Cell|State|P|Left|Time|Limited by|Note", "Ячейка|Состояние|P|Осталось|Время|Параметр|Примечание")
_SPANS = (86400, Words("d", "сут")), (3600, Words("h", "ч")), (60, Words("min", "мин")), (1, Words("s", "с"))
_PARTS = None, "part", "parts"
_CONNECTING = Words("Connecting to {url}…", "Подключение к {url}…")
_LOST = Words(
    "NO BROKER for {}: the table is out of date. {url}: {problem}", "НЕТ БРОКЕРА {}: таблица устарела. {url}: {problem}"
)
_EMPTY = Words("No cell has published on {url} yet.", "На {url} пока нет ни одной ячейки.")
_FULL = Words("Only {} cells are followed; there are more.", "Отслеживаются только {} ячеек; есть и другие.")
_IGNORED = Words("unusable messages: {}", "негодных сообщений: {}")
_MORE = Words("… and {} less urgent", "… и ещё {} менее срочных")
_UNHEARD = Words("last heard {} ago", "{} без данных")
_IDLE = Words("idle for {}", "простой {}")
_SEEN = Words("(acknowledged)", "(принято)")


def draw(snapshot: Mapping[str, Any], language: Language, height: int | None = None) -> Group:
    """The least urgent cells are left out, if `height` lines do not hold them all."""
    top, cells = _heading(snapshot, language), snapshot["cells"]
    fits = height is None or len(top) + 1 + len(cells) <= height
    shown = cells if fits or height is None else cells[: max(height - len(top) - 2, 1)]
    columns = [
        Column(head, justify="right" if 2 <= at <= 4 else "left", no_wrap=True, max_width=height and 24)
        for at, head in enumerate(getattr(_HEADS, language).split("|"))
    ]
    table = Table(*columns, box=None, pad_edge=False, expand=True)
    columns[-1].max_width, columns[-1].ratio = None, 1
    for cell in shown:
        table.add_row(*_row(cell, language))
    more = [] if fits else [Text(getattr(_MORE, language).format(len(cells) - len(shown)), "dim")]
    return Group(*top, table if cells else "", *more)


def _heading(snapshot: Mapping[str, Any], language: Language) -> list[Text]:
    broker, counts = snapshot["broker"], snapshot["counts"]
    sums = [
        Text(f"{getattr(_STATES[name], language)} {count}", _STYLES[name]) for name, count in counts.items() if count
    ]
    sums += [Text(getattr(_IGNORED, language).format(snapshot["ignored"]), "dim")] if snapshot["ignored"] else []
    lines = [Text("   ").join([Text(broker["url"]), *sums])]
    if broker["problem"]:
        lost = getattr(_LOST, language).format(_span(broker["lost_for_s"], language), **broker)
        lines.append(Text(lost, "bold reverse red"))
    elif not broker["connected"] or not snapshot["cells"]:
        lines.append(Text(getattr(_EMPTY if broker["connected"] else _CONNECTING, language).format(**broker)))
    if snapshot["full"]:
        lines.append(Text(getattr(_FULL, language).format(MOST_CELLS), "bold red"))
    for line in lines:
        line.no_wrap, line.overflow = True, "ellipsis"
    return lines


def _row(cell: Mapping[str, Any], language: Language) -> list[Text]:
    is_silent, probability, left = cell["group"] == "silent", cell["probability"], cell["usage_left"]
    unit = cell["usage_unit"]
    figures = [
        "–" if probability is None else f"{min(int(1000 * probability + 1e-9), 999) / 1000:.3f}",
        "–" if left is None else f"{_amount(left)} {'' if unit in _PARTS else unit}".strip(),
        "–" if cell["seconds_left"] is None else _span(cell["seconds_left"], language),
        cell["limiting"] or "–",
        "; ".join(_notes(cell, language)),
    ]
    state = getattr(_STATES[cell["presence"] if is_silent else cell["condition"]], language)
    style = "dim" if is_silent else ""
    return [Text(cell["cell"]), Text(state, _STYLES[cell["group"]]), *(Text(each, style) for each in figures)]


def _notes(cell: Mapping[str, Any], language: Language) -> list[str]:
    notes = []
    if cell["group"] == "silent" and cell["heard_ago_s"] is not None:
        notes.append(getattr(_UNHEARD, language).format(_span(cell["heard_ago_s"], language)))
    if cell["presence"] == "idle":
        notes.append(getattr(_IDLE, language).format(_span(cell["measured_ago_s"], language)))
    if alerts := cell["alerts"]:
        first, others = alerts[0], len(alerts) - 1 + cell["alerts_left_out"]
        words = [
            f"(+{others})" if others else "",
            getattr(_SEEN, language) if first["state"] == "acknowledged" else "",
            (first["messages"] or {}).get(language)
            or first["message"]
            or f"{first['parameter'] or first['subject'] or ''} {first['kind']}",
        ]
        notes.append(" ".join(filter(None, words)))
    return notes


def _span(seconds: float, language: Language) -> str:
    size, unit = next((each for each in _SPANS if seconds >= 2 * each[0]), _SPANS[-1])
    return f"{_amount(round(seconds / size))} {getattr(unit, language)}"


def _amount(number: float) -> str:
    return f"{number:.0f}" if 2 <= number < 1e7 else f"{number:.2g}"
