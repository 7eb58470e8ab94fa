"""The description of a chart, from which `plotting` makes a Plotly figure once the language is known."""

from dataclasses import dataclass, field
from typing import Any, Literal

from ..core.translation import Text
from .theme import BAD, MUTED

Properties = dict[str, Any]
"""Properties by Plotly's own names. A `Text` may stand wherever Plotly takes a string."""


@dataclass(frozen=True)
class Trace:
    """One curve, set of points or set of bars."""

    kind: Literal["scatter", "bar"]
    properties: Properties


@dataclass
class Chart:
    """A chart with two axes, to which traces and reference lines are added in the order in which they are drawn."""

    title: Text | str
    x_title: Text | str
    y_title: Text | str
    x_axis: Properties = field(default_factory=dict)
    y_axis: Properties = field(default_factory=dict)
    layout: Properties = field(default_factory=dict)
    traces: list[Trace] = field(default_factory=list)
    shapes: list[Properties] = field(default_factory=list)

    def add_scatter(self, **properties: Any) -> None:
        self.traces.append(Trace("scatter", properties))

    def add_bar(self, **properties: Any) -> None:
        self.traces.append(Trace("bar", properties))

    def add_level(
        self, level: float, label: Text | str, *, label_above: bool, label_at: Literal["start", "end"] = "start"
    ) -> None:
        """Draws a limit as a dashed red line across the whole chart."""
        self.shapes.append(
            {
                "type": "line",
                "xref": "paper",
                "x0": 0,
                "x1": 1,
                "y0": level,
                "y1": level,
                "line": {"dash": "dash", "color": BAD, "width": 1},
                "label": {
                    "text": label,
                    "textposition": label_at,
                    "yanchor": "bottom" if label_above else "top",
                    "font": {"color": BAD},
                },
            }
        )

    def add_mark(self, x: float, label: Text | str = "") -> None:
        """Marks a place on the x axis with a dotted line up the whole chart."""
        self.shapes.append(
            {
                "type": "line",
                "yref": "paper",
                "y0": 0,
                "y1": 1,
                "x0": x,
                "x1": x,
                "line": {"dash": "dot", "color": MUTED, "width": 1},
                "label": {
                    "text": label,
                    "textposition": "start",
                    "textangle": 0,
                    "xanchor": "right",
                    "yanchor": "bottom",
                },
            }
        )
