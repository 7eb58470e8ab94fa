"""The rules of a parameter's alerts (docs/forecasting.md)."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from .....analysis import fit_trend
from .....core.records import Assessment
from ....config.parameters import ParameterSettings
from ...alerts import messages
from ...alerts.registry import AlertRegistry, Verdict
from ..interface import AlertRules
from .estimator import PathEstimator, fitted_tolerance
from .predictor import PathPrediction

_RAISING_FRACTION = 0.5
"""A fall is warned of when so many of the paths have it within reach."""

_CLEARING_FRACTION = 0.25
_CLEARING_HORIZONS = 1.5
"""The warning clears when fewer of the paths have a fall within so many horizons. The gap keeps it from flickering."""

_REACH_IN_AGES = 0.6
"""How far ahead a run can be believed, as a fraction of its age. Each earlier run adds as much again."""

_FASTEST_ACCELERATION = 2
"""A first tool is not warned of if it would stay safe even at so many times its recent wear rate."""

_STEPS_TO_SPARE = 10
"""A horizon of so many measurements can afford to wait for a second one before it warns."""

_INCAPABLE_SIGNIFICANCE = 1e-4
"""The level of the test that a steady process is incapable. It is strict, since it is repeated at every part."""

_SPARE_SIGMAS = 1.0
"""That test asks whether the process lacks so much more margin than `p_min` needs."""


class PathAlertRules(AlertRules):
    """Judges `sensor_fault`, `shift`, `predicted` and `unreliable`."""

    def __init__(self, settings: ParameterSettings, estimator: PathEstimator) -> None:
        self._settings = settings
        self._estimator = estimator
        self._tolerance = fitted_tolerance(settings)

    def verdicts(self, prediction: PathPrediction, alerts: AlertRegistry) -> Iterator[Verdict]:
        at = prediction.assessment
        is_fall_confirmed = self._note_fall(prediction)
        yield self._sensor_verdict(at)
        yield self._shift_verdict(at)
        if prediction.falls_after is None or at.probability is None:
            return
        is_unreliable = self._is_unreliable(prediction)
        falls_soon = np.mean(prediction.falls_after <= _CLEARING_HORIZONS * prediction.horizon)
        yield Verdict(
            "predicted",
            bad=is_fall_confirmed and not is_unreliable and not alerts.is_open("unreliable", at.parameter),
            good=bool(falls_soon < _CLEARING_FRACTION),
            raising=lambda: messages.predicted(at, self._settings),
            clearing=lambda: messages.no_longer_predicted(at),
        )
        yield Verdict(
            "unreliable",
            bad=is_unreliable,
            good=at.probability > (1 + self._settings.p_min) / 2,
            raising=lambda: messages.unreliable(at, self._settings),
            clearing=lambda: messages.reliable_again(at),
        )

    def _sensor_verdict(self, at: Assessment) -> Verdict:
        event = self._estimator.last_event
        kind = event.kind if event else None
        return Verdict(
            "sensor_fault",
            bad=kind in ("impossible", "stuck"),
            good=not self._estimator.state.present.run.is_in_doubt,
            raising=lambda: messages.sensor_fault(at, is_stuck=kind == "stuck"),
            clearing=lambda: messages.sensor_is_well(at),
        )

    def _shift_verdict(self, at: Assessment) -> Verdict:
        event = self._estimator.last_event
        size = event.size if event and event.kind == "shift" else None
        return Verdict(
            "shift",
            bad=size is not None and not self._is_correction(size),
            good=self._estimator.state.present.run.since_step is None,
            raising=lambda: messages.shift(at, size or 0, self._settings),
            clearing=lambda: messages.steady_again(at),
        )

    def _note_fall(self, prediction: PathPrediction) -> bool:
        """Whether a fall is to be warned of. It waits for a second measurement, if the horizon has some to spare."""
        state = self._estimator.state
        was_falling = state.was_falling
        state.was_falling = self._is_falling(prediction)
        if not (state.was_falling and prediction.forecast):
            return False
        return was_falling or bool(prediction.horizon < _STEPS_TO_SPARE * prediction.forecast.step)

    def _is_falling(self, prediction: PathPrediction) -> bool:
        """Whether most paths fall within the horizon, and no further ahead than the run's age supports.

        Without that bound, a first tool's run-in would look like wear.
        """
        forecast = prediction.forecast
        if not forecast or prediction.falls_after is None:
            return False
        reach = min(prediction.horizon, _REACH_IN_AGES * forecast.age * (1 + forecast.earlier_runs))
        if not forecast.earlier_runs:  # a plateau may come before more wear, or be the end of a warm-up
            worst_level = forecast.level + _FASTEST_ACCELERATION * forecast.late_rate * reach
            if self._tolerance.margin(worst_level) > special.ndtri(self._settings.p_min) * forecast.scatter:
                return False
        return bool(forecast.is_evident and np.mean(prediction.falls_after <= reach) >= _RAISING_FRACTION)

    def _is_unreliable(self, prediction: PathPrediction) -> bool:
        """Whether the probability is under `p_min`, and there is evidence that this is not for mere ignorance."""
        forecast = prediction.forecast
        probability = prediction.assessment.probability
        if not forecast or prediction.falls_after is None or probability is None:
            return False
        if not probability < self._settings.p_min:
            return False
        has_fallen = np.mean(prediction.falls_after <= forecast.step) >= _RAISING_FRACTION
        return bool(forecast.is_evident and has_fallen) or self._is_surely_incapable()

    def _is_surely_incapable(self) -> bool:
        """With no trend, a short run has a low probability merely because little is known. So this needs a test."""
        run = self._estimator.state.present.run
        recent = [point for point in run.points if point.number == 1 and point.terms == run.points[-1].terms]
        trend = fit_trend([point.usage for point in recent], [point.value + run.offset for point in recent])
        if not trend:
            return False
        sigmas = float(special.ndtri(self._settings.p_min)) + _SPARE_SIGMAS
        return bool(trend.margin_p_value(self._tolerance, trend.centre_usage, sigmas) < _INCAPABLE_SIGNIFICANCE)

    def _is_correction(self, size: float) -> bool:
        """A step against the drift and towards the middle of the tolerance is taken for an unreported correction."""
        run = self._estimator.state.present.run
        middle = (self._tolerance.lower + self._tolerance.upper) / 2
        level_after = run.points[-1].value + run.offset
        if not math.isfinite(middle) or level_after not in self._tolerance:
            return False
        is_towards_middle = size * (level_after - size - middle) < 0
        is_against_drift = size * (run.points[0].value - run.points[-1].value) > 0
        return is_towards_middle and is_against_drift
