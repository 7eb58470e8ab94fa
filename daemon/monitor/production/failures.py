"""The cell's failure log: its working time, and its outages from alerts and from what people report."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace

from ....analysis.reliability.failure_log import Outage, dependability
from ....core.records import (
    Alert,
    CellFigures,
    ClockStep,
    Downtime,
    EarlierOutages,
    Input,
    Observed,
    OutageKind,
    Part,
    Report,
    Result,
)
from ...config.model import FailureSettings

KEPT_OUTAGES = 2000

_HOUR_NS = 3600 * 10**9
_REPORTED = "reported"


@dataclass
class FailureState:
    """While there are `reasons`, the last outage lasts, and has taken `down_h` so far. `imports` are their digests.

    Work is counted up to `counted_ns`, so that an agent which catches up does not add the same time again.
    """

    worked_h: float = 0
    outages: list[Outage] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    down_h: float = 0
    seen_ns: int | None = None
    imports: list[str] = field(default_factory=list)
    latest: CellFigures | None = None
    figured_at_h: float = 0
    counted_ns: int = 0
    figures_are_due: bool = False


class Failures:
    """The clock runs from one sign of life to the next, and stands still over a longer pause than `idle_after_s`.

    While an agent reports its execution state, work is the time that it was ACTIVE instead.
    """

    def __init__(self, settings: FailureSettings, state: FailureState) -> None:
        self._settings, self._state, self._agent_decides = settings, state, False

    def feed(
        self, record: Input, results: Sequence[Result], work: Sequence[tuple[int, int]] | None, has_measured: bool
    ) -> Iterator[Downtime]:
        """`work` is when an agent's machine worked. `has_measured` says that the record gave a parameter a value."""
        state, time_ns = self._state, record.time_ns
        before = len(state.outages), state.outages[-1:]
        self._agent_decides = work is not None and not self._settings.around_the_clock
        if self._agent_decides:
            self._take_work(record, work or ())
        if isinstance(record, ClockStep):
            state.seen_ns = state.seen_ns and state.seen_ns + record.step_ns
            state.counted_ns += record.step_ns
        elif isinstance(record, Report):
            yield from self._take_report(record)
        elif isinstance(record, EarlierOutages) and record.digest not in state.imports:
            self._take_earlier(record)
        elif isinstance(record, Part) or has_measured:
            self._advance(time_ns)
        for alert in results:
            if isinstance(alert, Alert) and alert.kind in self._settings.alerts:
                yield from self._take_alert(alert)
        if before != (len(state.outages), state.outages[-1:]) or abs(state.worked_h - state.figured_at_h) >= 1:
            self._forget_oldest()
            state.figures_are_due = True

    def figures(self, time_ns: int) -> Iterator[CellFigures]:
        """New figures, if the log has changed since the last. Over a long log they take as long as a forecast."""
        state = self._state
        if state.figures_are_due:
            state.figures_are_due = False
            state.figured_at_h = state.worked_h
            figures = dependability(state.outages, state.worked_h, least_mtbf_h=self._settings.least_mtbf_h)
            down = state.outages[-1].cause if state.reasons else None
            state.latest = CellFigures(time_ns, down, asdict(figures))
            yield state.latest

    def _advance(self, time_ns: int, down_h: float = 0) -> None:
        """`down_h` of the time since the last sign of life were an outage that is told only now."""
        state, settings = self._state, self._settings
        passed_h = 0 if state.seen_ns is None else max((time_ns - state.seen_ns) / _HOUR_NS - down_h, 0)
        state.seen_ns = max(time_ns, state.seen_ns or 0)
        if _REPORTED in state.reasons or settings.around_the_clock or passed_h <= settings.idle_after_s / 3600:
            if state.reasons:
                state.down_h += passed_h
            elif not self._agent_decides:
                state.worked_h += min(passed_h, max(time_ns - state.counted_ns, 0) / _HOUR_NS)
                state.counted_ns = max(time_ns, state.counted_ns)

    def _take_work(self, record: Input, spans: Sequence[tuple[int, int]]) -> None:
        state = self._state
        for begin_ns, end_ns in spans if not state.reasons else ():
            state.worked_h += max(end_ns - max(begin_ns, state.counted_ns), 0) / _HOUR_NS
        if isinstance(record, Observed):
            state.counted_ns = max(record.position.time_ns, state.counted_ns)

    def _take_alert(self, alert: Alert) -> Iterator[Downtime]:
        state = self._state
        if alert.state == "raised":
            self._advance(alert.time_ns)
            kind = "parametric" if alert.parameter else "functional"
            self._begin(alert.id, alert.parameter or alert.subject or alert.kind, kind)
        elif alert.state == "cleared" and alert.id in state.reasons:
            self._advance(alert.time_ns)
            state.reasons.remove(alert.id)
            if not state.reasons:
                yield self._end(alert.time_ns, state.down_h)

    def _take_report(self, report: Report) -> Iterator[Downtime]:
        """Someone who reports a failure knows its cause better than the alert that began the outage."""
        state, told_h = self._state, report.downtime_h
        self._advance(report.time_ns, 0 if state.reasons else told_h or 0)
        if report.action != "repaired":
            kind = "maintenance" if report.action == "maintenance" else report.kind
            if state.reasons and (_REPORTED in state.reasons or kind == "maintenance"):
                yield self._end(report.time_ns, state.down_h)
            self._begin(_REPORTED, report.cause, kind)
            state.outages[-1] = replace(state.outages[-1], cause=report.cause, kind=kind)
        if state.reasons and (report.action == "repaired" or told_h is not None):
            yield self._end(report.time_ns, state.down_h if told_h is None else told_h)

    def _take_earlier(self, earlier: EarlierOutages) -> None:
        state = self._state
        later = [replace(outage, at_h=outage.at_h + earlier.worked_h) for outage in state.outages]
        state.outages = [*itertools.starmap(Outage, earlier.outages), *later]
        state.worked_h += earlier.worked_h
        state.imports.append(earlier.digest)

    def _begin(self, reason: str, cause: str, kind: OutageKind) -> None:
        state = self._state
        if not state.reasons:
            state.outages.append(Outage(state.worked_h, None, cause, kind))
            state.down_h = 0
        state.reasons.append(reason)

    def _end(self, time_ns: int, downtime_h: float) -> Downtime:
        state = self._state
        state.outages[-1] = outage = replace(state.outages[-1], downtime_h=downtime_h)
        state.reasons = []
        return Downtime(time_ns, outage.cause, outage.kind, downtime_h)

    def _forget_oldest(self) -> None:
        state = self._state
        if len(state.outages) > KEPT_OUTAGES:
            since_h = state.outages[-KEPT_OUTAGES - 1].at_h
            state.outages = [replace(each, at_h=each.at_h - since_h) for each in state.outages[-KEPT_OUTAGES:]]
            state.worked_h -= since_h
