"""Forecasts for every run of a table, and how such forecasts would have fared on its finished runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..regression.refit import LiveModel
from ..tolerance import FloatArray, Tolerance
from .analogues import PastRun
from .forecast import REMEMBERED_RUNS, Experience, Forecast, Interval, remember
from .runs import Run

STAGES = 0.3, 0.5, 0.7

_LEVELS = np.array([0.05, 0.5, 0.95])


@dataclass(frozen=True)
class Measured:
    """One run, by rising usage. `factors` has a row for each measurement, and perhaps no columns."""

    usage: FloatArray
    values: FloatArray
    factors: FloatArray

    def until(self, usage: float) -> "Measured":
        kept = self.usage <= usage
        return Measured(self.usage[kept], self.values[kept], self.factors[kept])

    def first_at_limit(self, tolerance: Tolerance, outliers: Sequence[int] = ()) -> float | None:
        """Between the readings around it. `outliers` are the places of readings that do not count."""
        usage, values = np.delete(self.usage, list(outliers)), np.delete(self.values, list(outliers))
        excess = np.maximum(values - tolerance.upper, tolerance.lower - values)
        if not (over := np.flatnonzero(excess >= 0)).size:
            return None
        around = slice(max(over[0] - 1, 0), over[0] + 1)
        return float(np.interp(0, excess[around], usage[around]))


@dataclass(frozen=True)
class Trial:
    run: str
    at: float
    limit_at: Interval
    actual: float


@dataclass(frozen=True)
class Backtest:
    """`coverage` is the share of lives inside their 90 % interval. `error` is the median miss of the middle point, and
    `loss` the mean quantile loss, both as shares of the life. A point later than three lives counts as three.
    """

    trials: tuple[Trial, ...]
    coverage: float
    error: float
    loss: float


class RunTable:
    """Each run is forecast from the 20 others that come last before it, or else first after it."""

    def __init__(self, runs: Mapping[str, Measured], tolerance: Tolerance) -> None:
        self._runs, self._tolerance = runs, tolerance
        self._model, self._effects = _fit_factors(list(runs.values()))
        self._screened: dict[str, Run] = {}
        self._outliers: dict[str, list[int]] = {}
        for name, run in runs.items():
            self._screened[name], self._outliers[name] = self._screen(run)
        past = {name: remember(self._screened[name], self._effects, _usual(run)) for name, run in runs.items()}
        self._past: list[PastRun | None] = list(past.values())
        self._places = {name: place for place, name in enumerate(runs)}

    def forecast(self, name: str) -> Forecast | None:
        experience = self._experience(name, with_later=True)
        return experience.forecast(self._screened[name], self._effects, _usual(self._runs[name]))

    def reached_at(self, name: str) -> float | None:
        """The usage at which the run first reached a limit, outliers aside."""
        return self._runs[name].first_at_limit(self._tolerance, self._outliers[name])

    def outliers_at(self, name: str) -> list[float]:
        """The usages of readings far off the path and beyond a limit, where the next was within the limits again."""
        return self._runs[name].usage[self._outliers[name]].tolist()

    def backtest(self, with_later: bool = False) -> Backtest | None:
        """Each run that reached a limit is cut off at three stages of its life. None if there is no such run."""
        trials, ratios = [], []
        for name, run in self._runs.items():
            if (actual := self.reached_at(name)) is None or self._screened[name].as_points() is None:
                continue
            origin, experience = self._screened[name].origin, self._experience(name, with_later)
            for stage in STAGES:
                early = run.until(origin + stage * (actual - origin))
                if not len(early.usage):
                    continue
                if forecast := experience.forecast(self._screen(early)[0], self._effects, _usual(early)):
                    limit_at = forecast.limit_after(self._tolerance).plus(forecast.usage)
                    trials.append(Trial(name, forecast.usage, limit_at, actual))
                    ratios.append((np.array(limit_at, float) - origin) / (actual - origin))
        if not trials:
            return None
        miss = 1 - np.clip(np.nan_to_num(ratios, nan=3), 0, 3)
        coverage = np.mean((miss[:, 0] >= 0) & (miss[:, 2] <= 0))
        loss = np.maximum(_LEVELS * miss, (_LEVELS - 1) * miss).mean()
        return Backtest(tuple(trials), float(coverage), float(np.median(np.abs(miss[:, 1]))), float(loss))

    def _experience(self, name: str, with_later: bool) -> Experience:
        place, reach = self._places[name], 5 * REMEMBERED_RUNS
        later = self._past[place + 1 : place + reach][::-1] if with_later else []
        return Experience([run for run in [*later, *self._past[max(place - reach, 0) : place]] if run], self._tolerance)

    def _screen(self, measured: Measured) -> tuple[Run, list[int]]:
        """With the places of the outliers that are beyond a limit."""
        run, outliers, values, tolerance = Run(), [], measured.values.tolist(), self._tolerance
        rows = zip(measured.usage.tolist(), values, _terms(self._model, measured), strict=True)
        for place, (usage, value, terms) in enumerate(rows):
            run.add(usage, value, tolerance, terms, self._effects)
            is_far_off = run.held and not run.held[-1].number
            if is_far_off and value not in tolerance and place + 1 < len(values) and values[place + 1] in tolerance:
                outliers.append(place)
        return run, outliers


def _usual(run: Measured) -> list[float]:
    return run.factors.mean(axis=0).tolist()


def _terms(model: LiveModel | None, run: Measured) -> list[list[float]]:
    if not model:
        return [[]] * len(run.usage)
    return model.form.design({str(place): column for place, column in enumerate(run.factors.T)}).tolist()


def _fit_factors(runs: Sequence[Measured]) -> tuple[LiveModel | None, list[float]]:
    """Only factors that change within a run move its values. The others act on its life, through the earlier runs."""
    if not any(np.ptp(run.factors, axis=0).any() for run in runs):
        return None, []
    settings = {str(place): value for place, value in enumerate(runs[0].factors[0])}
    model = LiveModel.from_nothing("linear", settings, runs[0].values[0])
    for run in runs:
        for usage, value, terms in zip(run.usage.tolist(), run.values.tolist(), _terms(model, run), strict=True):
            model.add(usage, terms, value)
        model.begin_again(new_run=True)
    return model, model.fit().coded.tolist()
