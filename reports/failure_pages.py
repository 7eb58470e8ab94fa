"""A failure log and a cycle time as pages."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..analysis.reliability.cycle.cycle_time import CycleTime, cycle_time
from ..analysis.reliability.distributions.fit import kaplan_meier
from ..analysis.reliability.failure_log import Dependability, FailureLog, FailureSeries
from ..analysis.reliability.stage import Stage
from .figures import bars, figure
from .page import Block, Heading, Rows
from .summaries.failures import (
    Series,
    cdf_rows,
    cycle_findings,
    figure_rows,
    law_rows,
    log_findings,
    loss_rows,
    mode_rows,
)
from .theme import DASHES, INK


def log_blocks(log: FailureLog | FailureSeries, figures: Dependability, series: Sequence[Series]) -> Iterator[Block]:
    yield from (*log_findings(figures), Rows(*figure_rows(figures)), Rows(*loss_rows(figures)))
    losses = {name: loss.per_working_h.value for name, loss in figures.by_cause.items()}
    yield bars("Losses by cause", "downtime per working hour", losses)
    if isinstance(log, FailureLog):
        moments = [0, *sorted(each.at_h for each in log.outages if each.kind != "maintenance"), log.worked_h]
        flow = figure("Failure flow", "working hours", "failures so far")
        flow.add_scatter(
            x=moments,
            y=[*range(figures.failures + 1), figures.failures],
            name="failures",
            mode="lines",
            line_shape="hv",
        )
        yield flow.add_scatter(
            x=[0, log.worked_h], y=[0, figures.failures], name="a steady flow", mode="lines", line_dash="dash"
        )
    yield from (Heading("Laws of the times"), Rows(*law_rows(series), texts=(0, 1)))
    for each in (each for each in series if each.fits):
        times, levels = kaplan_meier(each.times)
        grid, drawn = (
            np.linspace(0, 1.1 * times[-1], 200)[1:],
            figure(f"{each.cause}, {each.what}", "hours", "probability"),
        )
        for fit, dash in zip(each.fits, DASHES, strict=False):
            drawn.add_scatter(x=grid, y=fit.cdf(grid), name=fit.name, line={"width": 1.2, "dash": dash})
        yield drawn.add_scatter(
            x=[0, *times], y=[0, *levels], name="observed", mode="lines", line={"shape": "hv", "color": INK}
        )


def cycle_blocks(stage: Stage, result: CycleTime, seed: int) -> Iterator[Block]:
    """The scales are logarithmic, as the tail that failures add may be 10⁴ times longer and rarer than a cycle."""
    longest_h = 2 * result.quantiles["p99"] + 4 * max(mode.mean_repair for mode in result.modes.values())
    times = np.geomspace(result.quantiles["p05"] / 2, longest_h, 120)
    levels = np.array(cycle_time(stage, times.tolist(), simulate=result.method == "simulation", seed=seed).cdf)
    body = figure("Distribution of the cycle time", "hours", "P(cycle ≤ t)").add_scatter(x=times, y=levels)
    tail = figure("Its tail", "hours", "P(cycle > t)").update_yaxes(type="log", dtick=1)
    tail.add_scatter(x=times, y=np.where(levels < 1 - 1e-8, 1 - levels, np.nan))
    yield from (*cycle_findings(result), Rows(*mode_rows(result)), Rows(*cdf_rows(result)))
    yield tuple(each.update_xaxes(type="log", dtick=1) for each in (body, tail))
    yield bars("Cost of each failure", "hours per part", {name: mode.delay for name, mode in result.modes.items()})
