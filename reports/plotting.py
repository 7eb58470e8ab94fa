"""Turns the charts of a page into the scripts with which Plotly draws them in the browser."""

import html
from collections.abc import Iterator, Sequence
from typing import Any

from plotly.graph_objects import Figure
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from ..core.translation import ENGLISH, Language, Text, pgettext, render
from .chart import Chart
from .theme import TEMPLATE

CHART_ELEMENT = '<div class="plotly-graph-div"></div>'
"""The place of a chart on the page. The script fills these elements in their order."""

_DRAW_SCRIPT = """
for (const [at, {data, layout}] of JSON.parse(document.getElementById("figures").textContent).entries())
  Plotly.newPlot(document.querySelectorAll(".plotly-graph-div")[at], data, layout, {responsive: true,
    displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]]});
"""

_LOCALE_SCRIPT = """
Plotly.register(JSON.parse(document.getElementById("locale").textContent));
Plotly.setPlotConfig({locale: "report"});
"""

_PLOTLY_PHRASES = (
    pgettext("Plotly", "Zoom"),
    pgettext("Plotly", "Pan"),
    pgettext("Plotly", "Reset axes"),
    pgettext("Plotly", "Download plot as a PNG"),
    pgettext("Plotly", "Double-click to zoom back out"),
    pgettext("Plotly", "Double-click on legend to isolate one trace"),
)
"""The tooltips and hints that Plotly shows by itself. It looks them up by their English."""


def chart_scripts(charts: Sequence[Chart], language: Language) -> Iterator[str]:
    """Gives the HTML that draws these charts: their data, Plotly itself, and the call of it."""
    yield _json_element("figures", [_figure_json(chart, language) for chart in charts])
    script = _DRAW_SCRIPT
    if language != ENGLISH:
        yield _json_element("locale", _plotly_locale(language))
        script = _LOCALE_SCRIPT + script
    yield f"<script>{get_plotlyjs()}</script><script>{script}</script>"


def _json_element(name: str, value: object) -> str:
    """Embeds data in the page. No "<" is left in it, so that no string can close the element."""
    encoded = str(to_json_plotly(value)).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{encoded}</script>'


def _figure_json(chart: Chart, language: Language) -> dict[str, Any]:
    """Gives a chart's data and layout. Its title is not among them, since the page shows that as a caption."""
    figure = Figure(
        layout={
            "xaxis_title": render(chart.x_title, language),
            "yaxis_title": render(chart.y_title, language),
            "template": "none",
        }
    )
    for trace in chart.traces:
        add_trace = figure.add_bar if trace.kind == "bar" else figure.add_scatter
        add_trace(**_in_language(trace.properties, language))
    for shape in chart.shapes:
        figure.add_shape(**_in_language(shape, language))
    figure.update_xaxes(**chart.x_axis)
    figure.update_yaxes(**chart.y_axis)
    figure.update_layout(**chart.layout)

    description = figure.to_plotly_json()
    description["layout"]["template"] = TEMPLATE
    return _escaped(description)


def _in_language(value: Any, language: Language) -> Any:
    """Renders each `Text` among some nested properties."""
    if isinstance(value, Text):
        return value.render(language)
    if isinstance(value, dict):
        return {key: _in_language(each, language) for key, each in value.items()}
    return value


def _escaped(value: Any) -> Any:
    """Escapes each string in a figure, since Plotly reads tags and entities in every string that it shows."""
    match value:
        case str():
            valid_unicode = value.encode(errors="replace").decode()
            return html.escape(valid_unicode, quote=False)
        case dict():
            return {key: _escaped(each) for key, each in value.items()}
        case list() | tuple():
            return [_escaped(each) for each in value]
    return value


def _plotly_locale(language: Language) -> dict[str, Any]:
    """Describes a language to Plotly, which writes the numbers and dates on the axes itself."""
    from babel.dates import get_month_names
    from babel.numbers import get_decimal_symbol, get_group_symbol

    month_names = get_month_names("abbreviated", locale=language)
    return {
        "moduleType": "locale",
        "name": "report",
        "dictionary": {phrase.en: phrase.render(language) for phrase in _PLOTLY_PHRASES},
        "format": {
            "decimal": get_decimal_symbol(language),
            "thousands": get_group_symbol(language),
            "shortMonths": [month_names[month] for month in range(1, 13)],
            "dayMonth": "%-d %b",
            "dayMonthYear": "%-d %b %Y",
        },
    }
