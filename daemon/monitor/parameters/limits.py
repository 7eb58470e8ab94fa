"""The limit check, which needs no model, and runs ahead of a parameter's models while they have a backlog."""

from collections.abc import Iterator, Mapping

from ....analysis import Tolerance
from ....core.records import Alert, Assessment, Measurement
from ...config.parameters import ParameterSettings
from ..alerts import messages
from ..alerts.registry import AlertRegistry, Verdict
from ..production.runs import RunCounter, RunState

LIMIT_ALERT = "out_of_tolerance"

_SOUND_READINGS = (None, "unjoined", "late", "factors")
"""The flags that doubt which part was measured or how it was cut, and not the value. A bad part is bad all the same."""


def limit_verdict(at: Assessment, settings: ParameterSettings) -> Verdict:
    """What the measured value says about the alert `out_of_tolerance`."""
    is_inside = at.value in Tolerance(*settings.limits)
    return Verdict(
        LIMIT_ALERT,
        bad=not is_inside,
        good=is_inside,
        raising=lambda: messages.out_of_tolerance(at, settings),
        clearing=lambda: messages.in_tolerance_again(at),
    )


def check_limits(measurement: Measurement, settings: ParameterSettings, alerts: AlertRegistry) -> Iterator[Alert]:
    """Raises or clears `out_of_tolerance` by a measurement that has no forecast."""
    if measurement.flag not in _SOUND_READINGS or not settings.is_judged:
        return
    lower, upper = settings.limits
    if lower <= measurement.value <= upper and not alerts.is_open(LIMIT_ALERT, measurement.parameter):
        return
    at = _without_forecast(measurement)
    yield from alerts.judge(limit_verdict(at, settings), at)


def _without_forecast(at: Measurement) -> Assessment:
    return Assessment(at.time_ns, at.parameter, at.run, at.usage, at.value, measurements=0)


class LimitCheck(RunCounter):
    """Stands in for a parameter's tracker, and does only what needs no model.

    It raises and clears the same `out_of_tolerance` alerts as the tracker would, but they have no probability.
    """

    def __init__(self, name: str, settings: ParameterSettings, runs: RunState, alerts: AlertRegistry) -> None:
        super().__init__(runs)
        self._name = name
        self._settings = settings
        self._alerts = alerts

    def take(
        self, measurement: Measurement, factors: Mapping[str, float], made_ns: int | None = None, outdated: bool = False
    ) -> Iterator[Alert]:
        if self._runs.run_is_new and not (measurement.flag or outdated):
            self._runs.run_is_new = False
            at = _without_forecast(measurement)
            yield from self._alerts.clear(self._is_own, at.time_ns, messages.new_run(at), at)
        yield from check_limits(measurement, self._settings, self._alerts)

    def adjust(self, amount: float | None) -> None:
        """A correction does not move the limits."""

    def clear_alerts(self, action: str, time_ns: int) -> Iterator[Alert]:
        yield from self._alerts.clear(self._is_own, time_ns, messages.after_command(action, self._name))

    def _is_own(self, alert: Alert) -> bool:
        return alert.parameter == self._name


class CountOnly(RunCounter):
    """Stands in for the tracker of a parameter that has left the config. It gives the measurements, and no more."""

    def take(
        self, measurement: Measurement, factors: Mapping[str, float], made_ns: int | None = None, outdated: bool = False
    ) -> Iterator[Measurement]:
        yield measurement

    def adjust(self, amount: float | None) -> None:
        """There is no model to correct."""

    def clear_alerts(self, action: str, time_ns: int) -> Iterator[Alert]:
        yield from ()
