"""The charts of a cell's functions, of its risk, and of a batch's life (docs/cell.md)."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from ..analysis.reliability.functions import FunctionReliability
from ..analysis.reliability.service_life import LifeTable
from .chart import Chart
from .figures import add_p_min
from .summaries.systems import plans_in
from .theme import DASHES, HATCHES, SERIES_COLOURS


def functions_figure(results: Mapping[str, FunctionReliability]) -> Chart:
    """Draws how much each function of the cell would gain if each unit never failed."""
    chart = Chart("Each unit's importance", "", "rise of P if it never failed", x_axis={"type": "category"})
    for (function, result), hatch in zip(results.items(), itertools.cycle(HATCHES)):
        units = list(result.importance)
        gains = [importance.gain for importance in result.importance.values()]
        chart.add_bar(name=function, x=units, y=gains, showlegend=True, marker_pattern_shape=hatch)
    return chart


def risk_figures(report: dict[str, Any]) -> list[Chart]:
    """Draws the reliability over time, and each element's risk, for every plan in the JSON of `cell risk`."""
    reliability = Chart("Probability of no failure", "time", "P(t)")
    risks = Chart("Risk by element", "", "expected loss", x_axis={"type": "category"})
    for (title, plan), dash, hatch in zip(plans_in(report).items(), DASHES, HATCHES, strict=False):
        curve = plan["curve"]
        reliability.add_scatter(name=title, x=curve["time"], y=curve["reliability"], line_dash=dash)
        elements = list(plan["spares"])
        risks.add_bar(name=title, x=elements, y=list(plan["element_risks"].values()), marker_pattern_shape=hatch)
    add_p_min(reliability, report["p_min"])
    reliability.add_mark(report["time"])
    return [reliability, risks]


def life_figure(curves: Sequence[tuple[str, LifeTable, int | None]], parameter: str) -> Chart:
    """Draws what each level of quality adds to the life of a batch.

    Each of `curves` is a batch's name, its table and its number of parts. Where that number is given, bars show the
    parts that were measured beside the normal curve.
    """
    chart = Chart("The batch's life by quality", parameter, "life × share, in a bin of 0.2σ")
    chart.layout["barmode"] = "overlay"
    for (name, table, parts), colour, dash, hatch in zip(curves, SERIES_COLOURS, DASHES, HATCHES, strict=False):
        middles = [(each.start + each.end) / 2 for each in table.bins]
        expected = [each.contribution for each in table.bins]
        chart.add_scatter(name=name, x=middles, y=expected, line={"color": colour, "dash": dash})
        if parts:
            measured = [each.life * (each.parts or 0) / parts for each in table.bins]
            marker = {"color": colour, "pattern_shape": hatch}
            chart.add_bar(name=f"{name}, measured", x=middles, y=measured, marker=marker, opacity=0.3)
    return chart
