"""What is learnt from each measurement: the present run's points, the earlier runs, and the effects of the factors."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .....analysis import Tolerance
from .....analysis.prognostics.analogues import PastRun
from .....analysis.prognostics.forecast import REMEMBERED_RUNS, Experience, Forecast, remember
from .....analysis.prognostics.runs import Event, Run
from .....core.records import ModelVersion, Observation
from ....config.parameters import ParameterSettings
from ..interface import Curve, Estimator, RememberedRuns
from .factors import Factors, FactorState
from .pace import Pace


@dataclass
class LearntRun:
    """What has been learnt of one run."""

    number: int = 0
    run: Run = field(default_factory=Run)
    extremes: tuple[float, float] | None = None
    """The least and the greatest value that was measured."""


@dataclass
class PathState:
    """All that this forecaster remembers of one parameter."""

    present: LearntRun = field(default_factory=LearntRun)
    interrupted: LearntRun | None = None
    """The run before, for as long as it may be taken up again."""
    past: list[PastRun] = field(default_factory=list)
    factors: FactorState = field(default_factory=FactorState)
    pace: Pace = field(default_factory=Pace)
    expected: tuple[float, float] | None = None
    """The mean and the standard deviation that the predictor gave for the next part, on the scale of the fit."""
    innovation: float | None = None
    was_falling: bool = False
    """Whether the alert rules saw a fall coming at the last measurement."""


def on_fitted_scale(settings: ParameterSettings, value: float) -> float:
    """A power model is fitted to the logarithms of the values."""
    if settings.model != "power":
        return value
    return math.log(value) if value > 0 else -math.inf


def fitted_tolerance(settings: ParameterSettings) -> Tolerance:
    lower, upper = settings.limits
    return Tolerance(on_fitted_scale(settings, lower), on_fitted_scale(settings, upper))


class PathEstimator(Estimator):
    """Keeps a `PathState` up to date. `last_event` is what was unusual about the last measurement, if anything."""

    def __init__(self, name: str, settings: ParameterSettings, state: PathState) -> None:
        self.state = state
        self.last_event: Event | None = None
        self._settings = settings
        self._tolerance = fitted_tolerance(settings)
        self._factors = Factors(name, settings, state.factors)
        self._experience = Experience(state.past, self._tolerance)

    @property
    def is_empty(self) -> bool:
        return not (self.state.past or self.state.present.run.points)

    @property
    def innovation(self) -> float | None:
        return self.state.innovation

    def follow_run(self, number: int, interrupted: int | None) -> None:
        state = self.state
        if state.interrupted and state.interrupted.number == number:
            state.present = state.interrupted
            state.interrupted = None
        elif state.present.number != number:
            self._remember_interrupted()
            state.interrupted = state.present
            state.present = LearntRun(number)
            state.expected = None
            self._factors.begin_again(new_run=True)
        if interrupted is None:
            self._remember_interrupted()

    def correct(self, amount: float | None) -> None:
        is_size_usable = self._settings.model != "power"  # an offset is no fixed step in the logarithm
        self.state.present.run.expect_step(amount if is_size_usable else None)
        self._factors.begin_again(new_run=False)
        self.state.expected = None

    def learn(self, observation: Observation) -> ModelVersion | None:
        assert observation.value is not None
        state = self.state
        self.last_event = None
        fitted_value = on_fitted_scale(self._settings, observation.value)
        model_version = self._add_point(observation, fitted_value) if math.isfinite(fitted_value) else None
        least, greatest = state.present.extremes or (observation.value, observation.value)
        state.present.extremes = min(least, observation.value), max(greatest, observation.value)
        if observation.made_ns is not None:
            state.pace.note(observation.made_ns, observation.usage)
        state.expected = None
        return model_version

    def note_clock_step(self) -> None:
        self.state.pace.last = None

    def inherit(self, earlier: "PathEstimator", with_last_run: bool) -> None:
        runs = list(earlier.state.past)
        last_run = earlier._as_past_run(earlier.state.present.run) if with_last_run else None
        if last_run:
            runs.append(last_run)
        without_factors = [replace(run, factors=()) for run in runs]  # the other estimator has coded them otherwise
        self._set_past([*without_factors, *self.state.past])

    def remembered_runs(self) -> RememberedRuns:
        run = self.state.present.run
        points = list(run.points)
        origin = run.origin if points else 0
        present = self._curve([point.usage for point in points], [point.value + run.offset for point in points])
        earlier = []
        for past in self.state.past:
            ages = np.array(past.ages)
            was_seen = ages <= past.seen_until
            earlier.append(self._curve(origin + ages[was_seen], np.array(past.values)[was_seen]))
        return RememberedRuns(present, earlier)

    def forecast(self) -> Forecast | None:
        """The present run's possible paths, or None while it has too few measurements."""
        run = self.state.present.run
        return self._experience.forecast(run, self._factors.effects, self._factors.usual(run))

    def _add_point(self, observation: Observation, value: float) -> ModelVersion | None:
        state = self.state
        run = state.present.run
        factors = self._factors
        terms = factors.terms(observation.factors, value)
        changes = zip(factors.effects, terms, run.terms, strict=False)
        moved_by_factors = sum(effect * (new - old) for effect, new, old in changes)
        self.last_event = run.add(observation.usage, value, self._tolerance, terms, factors.effects)
        if self.last_event and self.last_event.kind == "shift":
            factors.begin_again(new_run=False)
        state.innovation = None
        if run.is_in_doubt:
            return None
        if state.expected:
            mean, deviation = state.expected
            state.innovation = (value - moved_by_factors - mean) / deviation
        if not terms:
            return None
        model_version = factors.refit(observation, terms, value)
        run.measure_step(factors.effects)
        return model_version

    def _remember_interrupted(self) -> None:
        """The interrupted run will not be taken up again, so it joins those that later runs learn from."""
        interrupted = self.state.interrupted
        self.state.interrupted = None
        past_run = self._as_past_run(interrupted.run) if interrupted else None
        if past_run:
            self._set_past([*self.state.past, past_run])

    def _as_past_run(self, run: Run) -> PastRun | None:
        return remember(run, self._factors.effects, self._factors.usual(run))

    def _set_past(self, runs: list[PastRun]) -> None:
        self.state.past = runs[-REMEMBERED_RUNS:]
        self._experience = Experience(self.state.past, self._tolerance)

    def _curve(self, usages: ArrayLike, fitted_values: ArrayLike) -> Curve:
        values = np.exp(fitted_values) if self._settings.model == "power" else fitted_values
        return Curve(np.asarray(usages).tolist(), np.asarray(values).tolist())
