"""A forecast as the figures that are published."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ....analysis import Tolerance
from ....analysis.prognostics.forecast import Forecast, interval_of
from ....analysis.prognostics.runs import Run
from ....analysis.prognostics.shapes import SHARES
from ....core.records import Assessment, Measurement
from ...config.parameters import ParameterSettings

DEFAULT_HORIZON_STEPS = 30

_OUTLOOK = np.linspace(0, 1, 9)[1:]
_ONE_SIGMA = np.searchsorted(SHARES, [0.16, 0.5, 0.84])
_FAN = np.searchsorted(SHARES, [0.05, 0.5, 0.95])
_LARGEST_LOG = 700
_PACE_MEMORY, _TOGETHER_NS = 15, 10_000_000


@dataclass
class Pace:
    """Seconds for a unit of usage, between recent measurements. Their median is deaf to a break.

    Those that arrive together, as the rows of a file do, share the time since the arrival `before`.
    """

    last: tuple[int, float] | None = None
    before: tuple[int, float] | None = None
    recent: tuple[float, ...] = ()

    def note(self, time_ns: int, usage: float) -> None:
        last, kept = self.last, self.recent[1 - _PACE_MEMORY :]
        if last and usage == last[1]:
            return
        if not last or usage < last[1] or time_ns < last[0]:
            self.before = None
        elif time_ns - last[0] < _TOGETHER_NS:
            kept = self.recent[:-1]
        else:
            self.before = last
        if self.before:
            self.recent = (*kept, (time_ns - self.before[0]) / 1e9 / (usage - self.before[1]))
        self.last = time_ns, usage

    def seconds(self, usage: float | None) -> float | None:
        return usage * sorted(self.recent)[len(self.recent) // 2] if self.recent and usage is not None else None


class Judged(NamedTuple):
    """`falls_after` is the usage left on each path. `expected` is the next part's mean and spread on the scale of the
    fit, and `scores` are its limits as normal scores.
    """

    assessment: Assessment
    forecast: Forecast | None = None
    falls_after: np.ndarray | None = None
    horizon: float = 0
    expected: tuple[float, float] | None = None
    scores: tuple[float, float] | None = None


def on_fitted_scale(settings: ParameterSettings, value: float) -> float:
    return value if settings.model != "power" else math.log(value) if value > 0 else -math.inf


def fitted_tolerance(settings: ParameterSettings) -> Tolerance:
    return Tolerance(*(on_fitted_scale(settings, limit) for limit in settings.limits))


def assess(
    at: Measurement,
    settings: ParameterSettings,
    forecast: Forecast | None,
    run: Run,
    extremes: tuple[float, float] | None,
    pace: Pace,
) -> Judged:
    margin = Tolerance(*settings.limits).reliability_margin(*extremes) if extremes else None
    count = round(sum(point.number for point in run.points))
    assessment = Assessment(at.time_ns, at.parameter, at.run, at.usage, at.value, count, margin=margin)
    if forecast is None:
        return Judged(assessment)
    tolerance, is_power = fitted_tolerance(settings), settings.model == "power"
    since = max(at.usage - forecast.usage, 0) if run.is_in_doubt else 0
    horizon = DEFAULT_HORIZON_STEPS * forecast.step if settings.horizon is None else settings.horizon
    falls_after = np.maximum(forecast.falls_after(tolerance, settings.p_min) - since, 0)
    left, to_limit = interval_of(falls_after), forecast.limit_after(tolerance)
    reach = max(min(1.5 * (left.p95 or left.p50 or 0), 3 * (left.p50 or 0)), 2 * horizon, 2 * forecast.step)
    ahead = np.append(forecast.step, reach * _OUTLOOK)
    outside = forecast.outside(tolerance, since + ahead)
    chances = np.maximum(1 - outside.sum(axis=0), 0).tolist()
    means = np.sort(forecast.means(since + np.append(0, ahead)), axis=0)
    (low, _), (level, following), (high, _) = means[_ONE_SIGMA, :2].tolist()
    usages = [float(f"{each:.7g}") for each in (at.usage, *(at.usage + ahead[1:]).tolist())]
    fan = np.delete(means[_FAN], 1, axis=1)
    fan = np.exp(np.minimum(fan, _LARGEST_LOG)) if is_power else fan
    size = math.exp(level) if is_power else 1
    offset = forecast.best_offset(tolerance) if settings.is_size else None
    assessment = replace(
        assessment,
        probability=chances[0],
        usage_left=left.p50,
        usage_left_p05=left.p05,
        usage_left_p95=left.p95,
        seconds_left=pace.seconds(left.p50),
        seconds_left_p05=pace.seconds(left.p05),
        seconds_left_p95=pace.seconds(left.p95),
        limit_left=to_limit.p50,
        limit_left_p05=to_limit.p05,
        limit_left_p95=to_limit.p95,
        mean=size if is_power else level,
        rate=size * (following - level) / forecast.step if forecast.step else 0,
        scatter=size * forecast.scatter,
        offset=offset,
        earlier_runs=forecast.earlier_runs,
        outlook=tuple((usage, round(chance, 4)) for usage, chance in zip(usages[1:], chances[1:], strict=True)),
        fan=tuple(zip(usages, *([float(f"{each:.7g}") for each in row] for row in fan.tolist()), strict=True)),
    )
    under, over = (float(special.ndtri(min(max(each, 1e-12), 1 - 1e-12))) for each in outside[:, 0].tolist())
    return Judged(
        assessment,
        forecast,
        falls_after,
        horizon,
        (following, math.hypot(forecast.scatter, (high - low) / 2)),
        (under, -over),
    )
