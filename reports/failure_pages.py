"""The pages of `dopusk cell log` and `dopusk cell cycle-time`."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..analysis.reliability.cycle.cycle_time import CycleTime, cycle_time
from ..analysis.reliability.distributions.fit import kaplan_meier
from ..analysis.reliability.failure_log import Dependability, FailureLog, FailureSeries
from ..analysis.reliability.stage import Stage
from .blocks import Block, Heading, SideBySide
from .chart import Chart
from .figures import bar_chart
from .summaries.cycle_time import cdf_table, cycle_sentences, failure_mode_table
from .summaries.failures import FittedTimes, dependability_table, distribution_table, log_sentences, loss_table
from .theme import DASHES, INK

_FITTED_CURVE_POINTS = 200
"""Enough for a smooth curve."""

_FITTED_CURVE_REACH = 1.1
"""A fitted distribution is drawn a little beyond the longest time that was observed."""

_CYCLE_CURVE_POINTS = 120
"""More would make the curves of the cycle time smoother, and slower to compute."""

_SMALLEST_DRAWN_TAIL = 1e-8
"""The tail is 1 − P, so its smallest values are mostly numerical error, which a logarithmic axis would magnify."""

_LOG_AXIS = {"type": "log", "dtick": 1}
"""A logarithmic axis with a tick at each power of ten."""


def log_blocks(
    log: FailureLog | FailureSeries, figures: Dependability, series: Sequence[FittedTimes]
) -> Iterator[Block]:
    """Makes the page of a failure log: its figures, its losses, its flow, and the distributions of its times."""
    yield from log_sentences(figures)
    yield dependability_table(figures)
    yield loss_table(figures)
    losses = {cause: loss.per_working_h.value for cause, loss in figures.by_cause.items()}
    yield bar_chart("Losses by cause", "downtime per working hour", losses)
    if isinstance(log, FailureLog):
        yield _flow_chart(log, figures.failures)
    yield Heading("Laws of the times")
    yield distribution_table(series)
    for each in series:
        if each.fits:
            yield _distribution_chart(each)


def _flow_chart(log: FailureLog, failure_count: int) -> Chart:
    """Draws the count of failures against working time, beside the straight line that a steady flow would follow."""
    failed_at_h = sorted(outage.at_h for outage in log.outages if outage.kind != "maintenance")
    chart = Chart("Failure flow", "working hours", "failures so far")
    chart.add_scatter(
        x=[0, *failed_at_h, log.worked_h],
        y=[*range(failure_count + 1), failure_count],
        name="failures",
        mode="lines",
        line_shape="hv",
    )
    chart.add_scatter(x=[0, log.worked_h], y=[0, failure_count], name="a steady flow", mode="lines", line_dash="dash")
    return chart


def _distribution_chart(series: FittedTimes) -> Chart:
    """Draws the fitted distribution functions over the Kaplan–Meier estimate of the observed one."""
    times_h, probabilities = kaplan_meier(series.times)
    grid_h = np.linspace(0, _FITTED_CURVE_REACH * times_h[-1], _FITTED_CURVE_POINTS)[1:]
    chart = Chart(series.title, "hours", "probability")
    for fit, dash in zip(series.fits, DASHES, strict=False):
        chart.add_scatter(x=grid_h, y=fit.cdf(grid_h), name=fit.name, line={"width": 1.2, "dash": dash})
    steps = {"shape": "hv", "color": INK}
    chart.add_scatter(x=[0, *times_h], y=[0, *probabilities], name="observed", mode="lines", line=steps)
    return chart


def cycle_blocks(stage: Stage, result: CycleTime, seed: int) -> Iterator[Block]:
    """Makes the page of a cycle time: its figures, its distribution, and what each failure costs."""
    yield from cycle_sentences(result)
    yield failure_mode_table(result)
    yield cdf_table(result)
    yield _cycle_time_charts(stage, result, seed)
    delays_h = {name: mode.delay for name, mode in result.modes.items()}
    yield bar_chart("Cost of each failure", "hours per part", delays_h)


def _cycle_time_charts(stage: Stage, result: CycleTime, seed: int) -> SideBySide:
    """Draws the distribution of the cycle time, and its tail.

    The scales are logarithmic, as the tail that failures add may be 10⁴ times longer and rarer than a cycle. They run
    from well under a short cycle to a long one with several of the longest repairs in it.
    """
    longest_repair_h = max(mode.mean_repair for mode in result.modes.values())
    shortest_h = result.quantiles["p05"] / 2
    longest_h = 2 * result.quantiles["p99"] + 4 * longest_repair_h
    times_h = np.geomspace(shortest_h, longest_h, _CYCLE_CURVE_POINTS)
    at_these_times = cycle_time(stage, times_h.tolist(), simulate=result.method == "simulation", seed=seed)
    cdf = np.array(at_these_times.cdf)

    body = Chart("Distribution of the cycle time", "hours", "P(cycle ≤ t)", x_axis=dict(_LOG_AXIS))
    body.add_scatter(x=times_h, y=cdf)
    tail = Chart("Its tail", "hours", "P(cycle > t)", x_axis=dict(_LOG_AXIS), y_axis=dict(_LOG_AXIS))
    tail.add_scatter(x=times_h, y=np.where(cdf < 1 - _SMALLEST_DRAWN_TAIL, 1 - cdf, np.nan))
    return SideBySide([body, tail])
