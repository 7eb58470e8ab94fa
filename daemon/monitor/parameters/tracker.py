"""One parameter through its runs: what is learnt from each measurement, and the alerts that follow."""

from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ....analysis import Tolerance
from ....analysis.prognostics.analogues import PastRun
from ....analysis.prognostics.forecast import REMEMBERED_RUNS, Experience, Forecast, remember
from ....analysis.prognostics.runs import Event
from ....core.records import Assessment, Measurement, Result
from ...config.parameters import ParameterSettings
from ..alerts import messages
from ..alerts.registry import AlertRegistry
from .alert_rules import is_confirmed, is_falling, verdicts
from .assessing import Pace, assess, fitted_tolerance, on_fitted_scale
from .factors import Factors, FactorState
from .limits import check_limits
from .runs import RunCounter, RunState


@dataclass
class WatchState(RunState):
    """`source` says what the measurements were of. They are dropped if the config changes it."""

    source: str
    was_falling: bool = False
    imports: list[str] = field(default_factory=list)
    past: list[PastRun] = field(default_factory=list)
    factors: FactorState = field(default_factory=FactorState)
    pace: Pace = field(default_factory=Pace)
    latest: Assessment | None = None
    expected: tuple[float, float] | None = None
    surprise: float | None = None
    scores: tuple[float, float] | None = None


class Watch(RunCounter):
    def __init__(
        self, name: str, settings: ParameterSettings, state: WatchState, alerts: AlertRegistry, timed: bool
    ) -> None:
        super().__init__(state)
        self.name, self.settings, self._state, self._alerts, self._timed = name, settings, state, alerts, timed
        self._tolerance: Tolerance = fitted_tolerance(settings)
        self._factors = Factors(name, settings, state.factors)
        self._experience = Experience(state.past, self._tolerance)
        self.forecasts = True

    @property
    def state(self) -> WatchState:
        return self._state

    def inherit(self, earlier: WatchState, digest: str) -> Iterator[Assessment]:
        """With nothing measured yet, its last run goes on as the present one. Otherwise all its runs are history."""
        state, last = self._state, earlier.life
        if digest in state.imports:
            return
        earlier.imports = state.imports = [*state.imports, digest]
        if not (state.past or state.life.run.points):
            vars(state).update(vars(earlier), source=state.source, run_is_new=state.run_is_new)
            self._factors = Factors(self.name, self.settings, state.factors)
            yield from filter(None, [state.latest])
        else:
            is_present = last.name is not None and last.name == state.life.name
            factors = Factors(self.name, self.settings, earlier.factors)
            ended = None if is_present else remember(last.run, factors.effects, factors.usual(last.run))
            runs = [
                replace(run, factors=()) for run in filter(None, [*earlier.past, ended])
            ]  # they are coded otherwise
            state.past = [*runs, *state.past][-REMEMBERED_RUNS:]
        self._experience = Experience(state.past, self._tolerance)

    def take(
        self, measurement: Measurement, factors: Mapping[str, float], made_ns: int | None = None, outdated: bool = False
    ) -> Iterator[Result]:
        """Learns a measurement, and forecasts from it. An `outdated` part says nothing of the next one."""
        yield measurement
        if measurement.flag or not self.settings.is_judged:
            yield from check_limits(measurement, self.settings, self._alerts)
            return
        try:
            event = yield from self._learn_part(measurement, factors, made_ns)
            if self.forecasts and not outdated:
                yield from self.forecast(measurement, event)
                return
        except Exception:  # a fault in the models must not hide a bad part
            yield from check_limits(measurement, self.settings, self._alerts)
            raise
        self._state.expected = None
        yield from check_limits(measurement, self.settings, self._alerts)

    def forecast(self, measurement: Measurement, event: Event | None = None) -> Iterator[Result]:
        """The assessment after a measurement that has been learnt, and the alerts that follow from it."""
        run = self._state.life.run
        forecast = self._experience.forecast(run, self._factors.effects, self._factors.usual(run))
        yield from self._judge(measurement, forecast, event)

    def adjust(self, amount: float | None) -> None:
        self._state.life.run.expect_step(amount if self.settings.model != "power" else None)
        self._factors.begin_again(new_run=False)
        self._state.expected = None

    def clear_alerts(self, action: str, time_ns: int) -> Iterator[Result]:
        message = messages.after_command(action, self.name)
        yield from self._alerts.clear(lambda alert: alert.parameter == self.name, time_ns, message)

    def _learn_part(
        self, measurement: Measurement, factors: Mapping[str, float], made_ns: int | None
    ) -> Generator[Result, None, Event | None]:
        life = self._state.life
        value = on_fitted_scale(self.settings, measurement.value)
        event = (yield from self._learn(measurement, value, factors)) if np.isfinite(value) else None
        low, high = life.extremes or (measurement.value, measurement.value)
        life.extremes = min(low, measurement.value), max(high, measurement.value)
        if self._timed:
            self._state.pace.note(made_ns or measurement.time_ns, measurement.usage)
        return event

    def _learn(
        self, measurement: Measurement, value: float, settings: Mapping[str, float]
    ) -> Generator[Result, None, Event | None]:
        state, run, factors = self._state, self._state.life.run, self._factors
        terms = factors.terms(settings, value)
        moved = sum(effect * (to - at) for effect, to, at in zip(factors.effects, terms, run.terms, strict=False))
        event = run.add(measurement.usage, value, self._tolerance, terms, factors.effects)
        if event and event.kind == "shift":
            factors.begin_again(new_run=False)
        is_taken, expected = not run.is_in_doubt, state.expected
        state.surprise = (value - moved - expected[0]) / expected[1] if expected and is_taken else None
        if terms and is_taken:
            yield factors.refit(measurement, terms, value)
            run.measure_step(factors.effects)
        return event

    def _judge(self, measurement: Measurement, forecast: Forecast | None, event: Event | None) -> Iterator[Result]:
        state, life = self._state, self._state.life
        judged = assess(measurement, self.settings, forecast, life.run, life.extremes, state.pace)
        state.latest = at = judged.assessment
        state.expected, state.scores = judged.expected, judged.scores
        yield at
        if state.run_is_new:
            state.run_is_new = False
            yield from self._alerts.clear(
                lambda alert: alert.parameter == self.name, at.time_ns, messages.new_run(at), at
            )
        falls = is_falling(judged, self.settings)
        falling, state.was_falling = falls and is_confirmed(judged, state.was_falling), falls
        for verdict in verdicts(judged, self.settings, life.run, event, self._alerts, falling):
            yield from self._alerts.judge(verdict, at)

    def _end_life(self) -> None:
        super()._end_life()
        self._state.expected = None
        self._factors.begin_again(new_run=True)

    def _confirm_end(self) -> None:
        state = self._state
        ended, state.ended = state.ended, None
        if ended and (past := remember(ended.run, self._factors.effects, self._factors.usual(ended.run))):
            state.past = [*state.past[1 - REMEMBERED_RUNS :], past]
            self._experience = Experience(state.past, self._tolerance)
