"""The rules of a parameter's alerts (docs/forecasting.md)."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from ....analysis import Tolerance, fit_trend
from ....analysis.prognostics.runs import Event, Run
from ....core.records import Assessment
from ...config.parameters import ParameterSettings
from ..alerts import messages
from ..alerts.registry import AlertRegistry, Verdict
from .assessing import Judged, fitted_tolerance

_RAISES_AT, _CLEARS_AT, _CLEAR_HORIZONS = 0.5, 0.25, 1.5
_REACH, _STEPS_TO_SPARE, _FASTEST_PACE = 0.6, 10, 2
_EVIDENCE_LEVEL, _SPARE_SIGMAS = 1e-4, 1.0


def is_falling(judged: Judged, settings: ParameterSettings) -> bool:
    """Within the horizon, and no further ahead than the run's age supports: a first tool's run-in looks like wear."""
    if not (forecast := judged.forecast) or judged.falls_after is None:
        return False
    reach = min(judged.horizon, _REACH * forecast.age * (1 + forecast.earlier_runs))
    if not forecast.earlier_runs:  # a plateau may come before more wear, or be the end of a warm-up
        margin = fitted_tolerance(settings).margin(forecast.level + _FASTEST_PACE * forecast.late_rate * reach)
        if margin > special.ndtri(settings.p_min) * forecast.scatter:
            return False
    return forecast.is_evident and bool(np.mean(judged.falls_after <= reach) >= _RAISES_AT)


def is_confirmed(judged: Judged, was_falling: bool) -> bool:
    """A fall waits for a second measurement, where the horizon has measurements to spare."""
    return was_falling or bool(judged.forecast and judged.horizon < _STEPS_TO_SPARE * judged.forecast.step)


def verdicts(
    judged: Judged, settings: ParameterSettings, run: Run, event: Event | None, alerts: AlertRegistry, falling: bool
) -> Iterator[Verdict]:
    at, forecast, kind = judged.assessment, judged.forecast, event and event.kind
    yield Verdict(
        "sensor_fault",
        bad=kind in ("impossible", "stuck"),
        good=not run.is_in_doubt,
        raising=lambda: messages.sensor_fault(at, kind == "stuck"),
        clearing=lambda: messages.sensor_is_well(at),
    )
    yield Verdict(
        "shift",
        bad=bool(event and kind == "shift" and not _is_correction(event.size, run, fitted_tolerance(settings))),
        good=run.since_step is None,
        raising=lambda: messages.shift(at, event.size if event else 0, settings),
        clearing=lambda: messages.steady_again(at),
    )
    if forecast and judged.falls_after is not None and at.probability is not None:
        under = at.probability < settings.p_min
        if under and not (forecast.is_evident and np.mean(judged.falls_after <= forecast.step) >= _RAISES_AT):
            under = _is_surely_incapable(run, settings)
        yield Verdict(
            "predicted",
            bad=bool(falling and not under and not alerts.is_open("unreliable", at.parameter)),
            good=bool(np.mean(judged.falls_after <= _CLEAR_HORIZONS * judged.horizon) < _CLEARS_AT),
            raising=lambda: messages.predicted(at, settings),
            clearing=lambda: messages.no_longer_predicted(at),
        )
        yield Verdict(
            "unreliable",
            bad=under,
            good=at.probability > (1 + settings.p_min) / 2,
            raising=lambda: messages.unreliable(at, settings),
            clearing=lambda: messages.reliable_again(at),
        )
    yield tolerance_verdict(at, settings)


def tolerance_verdict(at: Assessment, settings: ParameterSettings) -> Verdict:
    inside = at.value in Tolerance(*settings.limits)
    return Verdict(
        "out_of_tolerance",
        bad=not inside,
        good=inside,
        raising=lambda: messages.out_of_tolerance(at, settings),
        clearing=lambda: messages.in_tolerance_again(at),
    )


def _is_correction(size: float, run: Run, tolerance: Tolerance) -> bool:
    """A size that steps against its drift and towards the middle is taken for an unreported adjustment."""
    after, middle = run.points[-1].value + run.offset, (tolerance.lower + tolerance.upper) / 2
    return (
        math.isfinite(middle)
        and after in tolerance
        and size * (after - size - middle) < 0 < size * (run.points[0].value - run.points[-1].value)
    )


def _is_surely_incapable(run: Run, settings: ParameterSettings) -> bool:
    """With no trend, a short run has a low probability merely because little is known. So this needs a test."""
    recent = [point for point in run.points if point.number == 1 and point.terms == run.points[-1].terms]
    trend = fit_trend([point.usage for point in recent], [point.value + run.offset for point in recent])
    sigmas = float(special.ndtri(settings.p_min)) + _SPARE_SIGMAS
    return bool(
        trend and trend.margin_p_value(fitted_tolerance(settings), trend.centre_usage, sigmas) < _EVIDENCE_LEVEL
    )
