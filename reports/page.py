"""A page of text, tables and figures as one HTML file that needs no network.

Whatever is put on a page is plain text, in a figure too. It is escaped here, and nowhere else.
"""

import html
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from plotly.graph_objects import Figure
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from ..core.errors import OperationError
from .inputs import Input, check_output, inputs_of, versions
from .theme import STYLE, TEMPLATE
from .verdict import Verdict

_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
_DRAW = """
for (const [at, {data, layout}] of JSON.parse(document.getElementById("figures").textContent).entries())
  Plotly.newPlot(document.querySelectorAll(".plotly-graph-div")[at], data, layout, {responsive: true,
    displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]]});
"""
_UNBROKEN_ROWS, _BRIEF, _LONG_WORD = 10, 20, 30


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Rows:
    """The columns in `texts` stand to the left, and the others to the right. With no rows it is left out."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    texts: Sequence[int] = (0,)


Block = str | Heading | Rows | Mapping[str, str] | Figure | tuple[Figure, ...]
"""A string is a paragraph, a mapping gives named figures in large type, and a tuple's figures stand side by side."""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    blocks: Sequence[Block]
    inputs: Sequence[Input]
    verdict: Verdict | None = None


def write_page(path: Path, page: Page) -> None:
    check_output(path, [each.path for each in page.inputs])
    try:
        path.write_text("\n".join(_document(page)), encoding="utf-8", errors="replace")
    except OSError as error:
        raise OperationError(f"{path}: {error.strerror}") from None


def write_plot(path: Path, title: str, blocks: Iterable[Block], *sources: Path | str | None) -> None:
    """A page with no verdict, for an analysis command."""
    inputs = inputs_of(*sources)
    write_page(path, Page(title, ", ".join(each.path.name for each in inputs), list(blocks), inputs))


def _tag(name: str, text: object, style: str = "") -> str:
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{html.escape(str(text), quote=False)}</{name}>"


def _document(page: Page) -> Iterator[str]:
    yield '<!DOCTYPE html><html lang="en"><meta charset="utf-8">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
    yield f"{_tag('title', page.title)}<style>{STYLE}</style>"
    yield f"<header>{_tag('h1', page.title)}{_tag('p', page.subtitle)}</header><main>"
    if verdict := page.verdict:
        reasons = "".join(_tag("li", reason) for reason in verdict.reasons)
        yield f'<section class="verdict {verdict.state.style}">{_tag("strong", verdict.heading)}<ul>{reasons}</ul>'
        yield "</section>"
    drawn: list[dict[str, Any]] = []
    for block in page.blocks:
        yield _block(block, drawn)
    made = ", ".join(f"{name} {version}" for name, version in versions().items())
    inputs = [[f"{each.path}{each.note and f' ({each.note})'}", each.sha256 or "–"] for each in page.inputs]
    yield f"</main><footer><h2>Inputs and versions</h2>{_table(Rows(['input', 'SHA-256'], inputs, texts=(0, 1)))}"
    yield _tag("p", f"Made on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC with {made}.") + "</footer>"
    if drawn:
        figures = str(to_json_plotly(drawn)).replace("<", "\\u003c")
        yield f'<script type="application/json" id="figures">{figures}</script>'
        yield f"<script>{get_plotlyjs()}</script><script>{_DRAW}</script>"
    yield "</html>"


def _block(block: Block, drawn: list[dict[str, Any]]) -> str:
    match block:
        case str():
            return _tag("p", block)
        case Heading(text):
            return _tag("h2", text)
        case Rows():
            return _table(block)
        case Figure() | tuple():
            figures = block if isinstance(block, tuple) else (block,)
            return f'<div class="figures">{"".join(_figure(each, drawn) for each in figures)}</div>'
    return f"<dl>{''.join(f'<div>{_pair(*pair)}</div>' for pair in block.items())}</dl>"


def _pair(name: str, value: str) -> str:
    return _tag("dt", name) + _tag("dd", value)


def _table(table: Rows) -> str:
    def line(tag: str, row: Sequence[object]) -> str:
        cells = [*map(str, row), *[""] * (len(table.header) - len(row))]
        styles = (
            "text " * (at in table.texts) + (_wrapping(cell) if tag == "td" else "") for at, cell in enumerate(cells)
        )
        return f"<tr>{''.join(_tag(tag, cell, style.strip()) for cell, style in zip(cells, styles, strict=True))}</tr>"

    if not table.rows:
        return ""
    head = (table.caption and _tag("caption", table.caption)) + f"<thead>{line('th', table.header)}</thead>"
    body = "\n".join(line("td", row) for row in table.rows)
    return f'<div class="rows{" short" * (len(table.rows) <= _UNBROKEN_ROWS)}"><table>{head}{body}</table></div>'


def _wrapping(cell: str) -> str:
    """A number or a time keeps to one line, and only a very long word may be broken."""
    if len(cell) <= _BRIEF and cell[:1].isdigit():
        return "brief"
    return "long" if any(len(word) > _LONG_WORD for word in cell.split()) else ""


def _figure(figure: Figure, drawn: list[dict[str, Any]]) -> str:
    """Its title becomes a caption, which can wrap and be searched for."""
    parts = figure.to_plotly_json()
    parts["layout"]["template"] = TEMPLATE
    caption = _tag("figcaption", parts["layout"].pop("title", {}).get("text", ""))
    drawn.append(_as_text(parts))
    return f'<figure>{caption}<div class="plotly-graph-div"></div></figure>'


def _as_text(value: Any) -> Any:
    """Plotly reads tags and entities in every string that it shows."""
    match value:
        case str():
            return html.escape(value.encode(errors="replace").decode(), quote=False)
        case dict():
            return {key: _as_text(each) for key, each in value.items()}
        case list() | tuple():
            return list(map(_as_text, value))
    return value
