"""Functions, risk and batch life as figures (docs/cell.md)."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from plotly.graph_objects import Figure

from ..analysis.reliability.functions import FunctionReliability
from ..analysis.reliability.service_life import LifeTable
from .figures import add_level, add_mark, figure
from .summaries.systems import plans_in
from .theme import DASHES, SERIES

_HATCHES = "", "/", ".", "x", "-"


def functions_figure(results: Mapping[str, FunctionReliability]) -> Figure:
    drawn = figure("Each unit's importance", "", "rise of P if it never failed")
    for (name, result), hatch in zip(results.items(), itertools.cycle(_HATCHES)):
        gains = [each.gain for each in result.importance.values()]
        drawn.add_bar(name=name, x=list(result.importance), y=gains, showlegend=True, marker_pattern_shape=hatch)
    return drawn.update_xaxes(type="category")


def risk_figures(report: dict[str, Any]) -> list[Figure]:
    curves = figure("Probability of no failure", "time", "P(t)")
    risks = figure("Risk by element", "", "expected loss").update_xaxes(type="category")
    for (title, plan), dash, hatch in zip(plans_in(report).items(), DASHES, _HATCHES, strict=False):
        curves.add_scatter(name=title, x=plan["curve"]["time"], y=plan["curve"]["reliability"], line_dash=dash)
        risks.add_bar(
            name=title, x=list(plan["spares"]), y=list(plan["element_risks"].values()), marker_pattern_shape=hatch
        )
    add_level(curves, report["p_min"], f"p_min {report['p_min']:g}", above=False)
    return [add_mark(curves, report["time"]), risks]


def life_figure(curves: Sequence[tuple[str, LifeTable, int | None]], parameter: str) -> Figure:
    """A curve for each named table, with bars of the parts found if their number is given."""
    drawn = figure("The batch's life by quality", parameter, "life × share, in a bin of 0.2σ")
    for (name, table, parts), colour, dash, hatch in zip(curves, SERIES, DASHES, _HATCHES, strict=False):
        middles, line = [(each.start + each.end) / 2 for each in table.bins], {"color": colour, "dash": dash}
        drawn.add_scatter(name=name, x=middles, y=[each.contribution for each in table.bins], line=line)
        if parts:
            found = [each.life * (each.parts or 0) / parts for each in table.bins]
            marker = {"color": colour, "pattern_shape": hatch}
            drawn.add_bar(name=f"{name}, measured", x=middles, y=found, marker=marker, opacity=0.3)
    return drawn.update_layout(barmode="overlay")
