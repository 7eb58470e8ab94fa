"""Forecasts for every run of a table, and how such forecasts would have fared on its finished runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..regression.refit import LiveModel
from ..tolerance import Tolerance
from .analogues import PastRun
from .forecast import REMEMBERED_RUNS, Experience, Forecast, Interval, remember
from .runs import Run

STAGES = 0.3, 0.5, 0.7
"""The shares of its life at which a finished run is cut off and forecast: early, half-way and late."""

_QUANTILE_LEVELS = np.array([0.05, 0.5, 0.95])
"""The levels of the three points of an `Interval`."""

_MAX_LIVES = 3
"""A forecast of more lives than this, or of never, is scored as this many. Otherwise one miss would rule the loss."""

_NEIGHBOURS = 5 * REMEMBERED_RUNS
"""How far along the table other runs are looked for. It is more than are remembered, as some are too short to use."""


@dataclass(frozen=True)
class Measured:
    """The measurements of one run, by rising usage."""

    usage: FloatArray
    values: FloatArray

    factors: FloatArray
    """The settings, with a row for each measurement and a column for each factor. There may be no columns."""

    def until(self, usage: float) -> "Measured":
        """Returns the measurements up to and including this usage."""
        kept = self.usage <= usage
        return Measured(self.usage[kept], self.values[kept], self.factors[kept])

    def first_at_limit(self, tolerance: Tolerance, outliers: Sequence[int] = ()) -> float | None:
        """Returns the usage at which the run first reached a limit, or None if it did not.

        It is interpolated between the readings around it. `outliers` are the indices of readings that do not count.
        """
        usage = np.delete(self.usage, list(outliers))
        values = np.delete(self.values, list(outliers))
        excess = np.maximum(values - tolerance.upper, tolerance.lower - values)
        at_limit = np.flatnonzero(excess >= 0)
        if not at_limit.size:
            return None
        first = at_limit[0]
        around = slice(max(first - 1, 0), first + 1)
        return float(np.interp(0, excess[around], usage[around]))


@dataclass(frozen=True)
class Trial:
    """One forecast for a run that was cut off, beside what then happened."""

    run: str
    """The run's name."""

    at: float
    """The usage of the last measurement that the forecast saw."""

    limit_at: Interval
    """The usage at which the run was forecast to reach a limit."""

    actual: float
    """The usage at which it did."""


@dataclass(frozen=True)
class Backtest:
    """How forecasts would have fared. A forecast point that is later than three lives counts as three."""

    trials: tuple[Trial, ...]

    coverage: float
    """The share of the trials whose 90 % interval held the actual life."""

    error: float
    """The median miss of the middle point, as a share of the life."""

    loss: float
    """The mean quantile loss of all three points, as a share of the life."""


@dataclass(frozen=True)
class _Screened:
    """A run after the forecaster has taken its measurements."""

    run: Run

    outliers: list[int]
    """The indices of the readings that were far off the path and beyond a limit, with the next one inside again."""


class RunTable:
    """Forecasts each run of a table from the 20 others that come last before it, or else first after it."""

    def __init__(self, runs: Mapping[str, Measured], tolerance: Tolerance) -> None:
        self._runs = runs
        self._tolerance = tolerance
        self._indices = {name: index for index, name in enumerate(runs)}
        self._factor_model = _fit_factor_model(list(runs.values()))
        self._effects: list[float] = self._factor_model.fit().coded.tolist() if self._factor_model else []
        self._screened = {name: self._screen(measured) for name, measured in runs.items()}
        self._past_runs: list[PastRun | None] = [
            remember(self._screened[name].run, self._effects, _mean_settings(measured))
            for name, measured in runs.items()
        ]

    def forecast(self, name: str) -> Forecast | None:
        """Returns the forecast for a run from all its measurements, or None if they are too few."""
        experience = self._experience(name, with_later=True)
        return experience.forecast(self._screened[name].run, self._effects, _mean_settings(self._runs[name]))

    def reached_at(self, name: str) -> float | None:
        """Returns the usage at which the run first reached a limit, outliers aside, or None if it did not."""
        return self._runs[name].first_at_limit(self._tolerance, self._screened[name].outliers)

    def outliers_at(self, name: str) -> list[float]:
        """Returns the usages of readings far off the path and beyond a limit, where the next was inside again."""
        return self._runs[name].usage[self._screened[name].outliers].tolist()

    def backtest(self, with_later: bool = False) -> Backtest | None:
        """Cuts off each run that reached a limit at three stages of its life, and scores the forecasts from there.

        The forecasts learn from the earlier runs alone, unless `with_later`. The result is None if there is no trial.
        """
        trials = [trial for name in self._runs for trial in self._trials(name, with_later)]
        if not trials:
            return None
        forecast_lives = [self._forecast_in_lives(trial) for trial in trials]
        # A row for each trial and a column for each quantile level. A miss is positive if the point came too early.
        misses = 1 - np.clip(np.nan_to_num(forecast_lives, nan=_MAX_LIVES), 0, _MAX_LIVES)
        p05_misses, p50_misses, p95_misses = misses.T
        is_covered = (p05_misses >= 0) & (p95_misses <= 0)
        quantile_losses = np.maximum(_QUANTILE_LEVELS * misses, (_QUANTILE_LEVELS - 1) * misses)
        return Backtest(
            trials=tuple(trials),
            coverage=float(np.mean(is_covered)),
            error=float(np.median(np.abs(p50_misses))),
            loss=float(quantile_losses.mean()),
        )

    def _trials(self, name: str, with_later: bool) -> Iterator[Trial]:
        """Yields a trial for each stage at which the run can be forecast, if it reached a limit."""
        whole_run = self._screened[name].run
        actual = self.reached_at(name)
        if actual is None or whole_run.as_points() is None:
            return
        experience = self._experience(name, with_later)
        life = actual - whole_run.origin
        for stage in STAGES:
            seen = self._runs[name].until(whole_run.origin + stage * life)
            if not len(seen.usage):
                continue
            forecast = experience.forecast(self._screen(seen).run, self._effects, _mean_settings(seen))
            if forecast:
                limit_at = forecast.limit_after(self._tolerance).plus(forecast.usage)
                yield Trial(name, forecast.usage, limit_at, actual)

    def _forecast_in_lives(self, trial: Trial) -> FloatArray:
        """Returns the three points of a trial's forecast as multiples of the actual life, with NaN for never."""
        origin = self._screened[trial.run].run.origin
        return (np.array(trial.limit_at, float) - origin) / (trial.actual - origin)

    def _experience(self, name: str, with_later: bool) -> Experience:
        """Gathers the runs to learn from. Those that matter most come last, since only the last are remembered."""
        index = self._indices[name]
        earlier = self._past_runs[max(index - _NEIGHBOURS, 0) : index]
        later = self._past_runs[index + 1 : index + _NEIGHBOURS] if with_later else []
        usable = [run for run in [*reversed(later), *earlier] if run]
        return Experience(usable, self._tolerance)

    def _screen(self, measured: Measured) -> _Screened:
        """Gives the measurements to the forecaster one by one, and notes the outliers that are beyond a limit."""
        tolerance = self._tolerance
        run = Run()
        outliers = []
        values = measured.values.tolist()
        rows = zip(measured.usage.tolist(), values, _coded_terms(self._factor_model, measured), strict=True)
        for index, (usage, value, terms) in enumerate(rows):
            run.add(usage, value, tolerance, terms, self._effects)
            is_far_off = run.held and not run.held[-1].number
            is_next_inside = index + 1 < len(values) and values[index + 1] in tolerance
            if is_far_off and value not in tolerance and is_next_inside:
                outliers.append(index)
        return _Screened(run, outliers)


def _mean_settings(run: Measured) -> list[float]:
    return run.factors.mean(axis=0).tolist()


def _coded_terms(model: LiveModel | None, run: Measured) -> list[list[float]]:
    """Returns the terms of the factors' model for each measurement. Without a model, there are none."""
    if model is None:
        return [[] for _ in run.usage]
    settings = {str(index): column for index, column in enumerate(run.factors.T)}
    return model.form.design(settings).tolist()


def _fit_factor_model(runs: Sequence[Measured]) -> LiveModel | None:
    """Fits a linear model of the factors, named by their column numbers, if any of them changes within a run.

    Only such factors move a run's values. The others act on its life, through the earlier runs.
    """
    if not any(np.ptp(run.factors, axis=0).any() for run in runs):
        return None
    first_run = runs[0]
    first_settings = {str(index): value for index, value in enumerate(first_run.factors[0])}
    model = LiveModel.from_nothing("linear", first_settings, first_run.values[0])
    for run in runs:
        rows = zip(run.usage.tolist(), run.values.tolist(), _coded_terms(model, run), strict=True)
        for usage, value, terms in rows:
            model.add(usage, terms, value)
        model.begin_again(new_run=True)
    return model
