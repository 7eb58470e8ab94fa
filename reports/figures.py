"""Figures that several pages share."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from plotly.graph_objects import Figure

from ..analysis import Tolerance
from ..analysis.signals.thinning import outline
from ..analysis.tolerance import FloatArray
from .theme import BAD, BAND, BLUE, INK, LINES, MUTED, PALE

Points = tuple[FloatArray, FloatArray]

MOST_POINTS = 2000
EARLIER_RUNS = 10
_LARGE_DOTS, _STRETCHES = 300, 120


def figure(title: str, x_title: str, y_title: str) -> Figure:
    return Figure(layout={"title": title, "xaxis_title": x_title, "yaxis_title": y_title, "template": "none"})


def bars(title: str, y_title: str, values: Mapping[str, float | None]) -> Figure:
    return figure(title, "", y_title).add_bar(x=list(values), y=list(values.values())).update_xaxes(type="category")


def add_level(drawn: Figure, level: float, label: str, colour: str = BAD, above: bool = True) -> Figure:
    line = {"dash": "dash", "color": colour, "width": 1}
    text = {"text": label, "textposition": "start", "yanchor": "bottom" if above else "top", "font": {"color": colour}}
    return drawn.add_shape(type="line", xref="paper", x0=0, x1=1, y0=level, y1=level, line=line, label=text)


def add_limits(drawn: Figure, tolerance: Tolerance, values: FloatArray) -> Figure:
    """It sets the scale too, which neither a wide fan nor an absurd reading may flatten."""
    sides = {side: limit for side, limit in vars(tolerance).items() if math.isfinite(limit)}
    for side, limit in sides.items():
        add_level(drawn, limit, f"{side} limit {limit:.8g}", above=side == "upper")
    usual = [*sides.values(), *np.quantile(values, [0.02, 0.98], method="nearest")]
    near = values[np.abs(values - np.median(usual)) <= 4 * np.ptp(usual)]
    low, high = min(*usual, near.min(initial=np.inf)), max(*usual, near.max(initial=-np.inf))
    room = 0.13 * (high - low or abs(high) or 1)
    return drawn.update_yaxes(range=[low - room, high + room])


def add_values(drawn: Figure, x: np.ndarray, values: FloatArray, tolerance: Tolerance) -> Figure:
    """Too many to draw become the range and the median of each stretch, with a cross for its worst."""
    if len(values) <= MOST_POINTS:
        dot = {"size": 5 if len(values) <= _LARGE_DOTS else 3, "color": INK}
        drawn.add_scatter(x=x, y=values, name="measured", mode="markers", marker=dot)
    else:
        stretches = np.array_split(values, _STRETCHES)
        middles = np.array([each[len(each) // 2] for each in np.array_split(x, _STRETCHES)])
        low, median, high = np.transpose([np.quantile(each, [0, 0.5, 1]) for each in stretches])
        band = {"fill": "toself", "fillcolor": LINES, "mode": "none", "hoverinfo": "skip"}
        x, values = np.concatenate([middles, middles[::-1]]), np.concatenate([low, high[::-1]])
        drawn.add_scatter(x=x, y=values, name=f"range of each {len(stretches[0]):,} measured", **band)
        drawn.add_scatter(x=middles, y=median, name="their median", mode="lines", line={"color": INK, "width": 1.2})
    if (outside := (values < tolerance.lower) | (values > tolerance.upper)).any():
        cross = {"symbol": "x", "size": 7, "color": BAD}
        drawn.add_scatter(x=x[outside], y=values[outside], name="out of tolerance", mode="markers", marker=cross)
    return drawn


def run_figure(
    drawn: Figure, tolerance: Tolerance, run: Points, earlier: Sequence[Points], fan: Sequence[Sequence[float]]
) -> Figure:
    """A run between its limits, with other runs behind it and its forecast ahead."""
    for number, (usage, values) in enumerate(earlier):
        shown = outline(values, MOST_POINTS // 5)
        legend = {"name": "other runs", "legendgroup": "other", "showlegend": not number}
        drawn.add_scatter(x=usage[shown], y=values[shown], mode="lines", line={"color": PALE, "width": 1}, **legend)
    if fan:
        usage, low, middle, high = zip(*fan, strict=True)
        band = {"fill": "toself", "fillcolor": BAND, "mode": "none", "hoverinfo": "skip"}
        drawn.add_scatter(
            x=[*usage, *usage[::-1]], y=[*low, *high[::-1]], name="its 90 % band", legendrank=1002, **band
        )
        drawn.add_scatter(x=usage, y=middle, name="forecast mean", mode="lines", line_color=BLUE, legendrank=1001)
    add_values(drawn, *run, tolerance)
    return add_limits(drawn, tolerance, np.concatenate([values for _, values in (run, *earlier)]))


def chance_figure(title: str, x_title: str, p_min: float) -> Figure:
    drawn = figure(title, x_title, "P").update_yaxes(range=[-0.02, 1.04])
    return add_level(drawn, p_min, f"p_min {p_min:g}", above=False)


def outlook_figure(
    usage: str, p_min: float, past: Sequence[Sequence[float]], outlook: Sequence[Sequence[float]]
) -> Figure:
    drawn = chance_figure("Probability of a good part along the run", usage, p_min)
    lines = (
        ("so far", past, {"color": INK, "width": 1.2}),
        ("forecast", [*past[-1:], *outlook], {"color": BLUE, "dash": "dash"}),
    )
    drawn.update_shapes(label_textposition="end")
    for name, points, line in lines:
        if len(points) > 1:
            x, y = zip(*points, strict=True)
            drawn.add_scatter(x=x, y=y, name=name, mode="lines", line=line, showlegend=True)
    return drawn


def add_mark(drawn: Figure, x: float, label: str = "") -> Figure:
    line = {"dash": "dot", "color": MUTED, "width": 1}
    text = {"text": label, "textposition": "start", "textangle": 0, "xanchor": "right", "yanchor": "bottom"}
    return drawn.add_shape(type="line", yref="paper", y0=0, y1=1, x0=x, x1=x, line=line, label=text)
