"""The page of `dopusk forecast`: the runs of a table, each with its forecast."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..analysis import Tolerance
from ..analysis.prognostics.backtest import Measured
from .blocks import Block, Heading
from .chart import Chart
from .figures import MOST_OTHER_RUNS, RunPoints, add_run, outlook_chart

_MOST_DRAWN_RUNS = 8
"""How many runs get charts of their own. More would cover a larger table, in a longer and slower page."""


def forecast_blocks(
    runs: Mapping[str, Measured], result: Mapping[str, Any], tolerance: Tolerance, usage: str, value: str
) -> Iterator[Block]:
    """Draws the last of the runs that have not reached a limit, or else the very last run.

    `result` is the command's JSON, and `usage` and `value` are the names of the two columns.
    """
    forecasts = [forecast for forecast in result["runs"] if not forecast["reached"]]
    if not forecasts:
        forecasts = result["runs"][-1:]
    if len(forecasts) > _MOST_DRAWN_RUNS:
        yield f"The last {_MOST_DRAWN_RUNS} of the {len(forecasts)} unfinished runs are drawn."

    points = {name: RunPoints(run.usage, run.values) for name, run in runs.items()}
    for forecast in forecasts[-_MOST_DRAWN_RUNS:]:
        name = forecast["run"]
        yield Heading(f"Run {name}" if len(runs) > 1 else value)
        other_runs = [points[other] for other in points if other != name]
        chart = Chart("The measurements and their forecast", usage, value)
        add_run(chart, tolerance, points[name], other_runs[-MOST_OTHER_RUNS:], forecast["fan"] or ())
        yield chart
        if forecast["outlook"]:
            now = forecast["usage"], forecast["probability"]
            yield outlook_chart(usage, result["p_min"], [now], forecast["outlook"])
