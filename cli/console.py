"""What the terminal shows of a cell that runs or is replayed."""

import logging
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.text import Text

from ..core.records import (
    TRIAL_FIGURES,
    Alert,
    Assessment,
    ClockStep,
    DeviceStatus,
    Gap,
    Record,
    Skipped,
    TrialResult,
    iso_time,
)
from ..core.translation import Language
from ..daemon.status.results import view
from .options import print_json

_NOTES_A_MINUTE = 20
_BAR = 20
_COLOURS = {"predicted": "yellow"}

log = logging.getLogger(__name__)


class EventConsole:
    """Alerts go to standard output, with assessments and trials if asked for. Other notes go to the log."""

    def __init__(
        self, cell: str, as_json: bool, assessments: bool = False, replay: bool = False, language: Language = "en"
    ) -> None:
        self.counts: Counter[type] = Counter()
        self._cell, self._as_json, self._assessments, self._replay = cell, as_json, assessments, replay
        self._language: Language = language
        self._console = Console(soft_wrap=True, highlight=False)
        self._minute_ends_s, self._notes = 0.0, 0

    def __call__(self, records: Sequence[Record]) -> None:
        gaps: dict[str, list[str]] = {}
        for record in records:
            self.counts[type(record)] += not isinstance(record, Alert) or record.state == "raised"
            if isinstance(record, Alert) or (isinstance(record, Assessment | TrialResult) and self._assessments):
                self._show(record)
            elif isinstance(record, Skipped):
                self._note(record.message)
            elif isinstance(record, Gap) and not self._replay:
                gaps.setdefault(f"{record.count or 'some'} samples are missing: {record.reason}", []).append(
                    record.channel
                )
            elif not self._replay:
                self._note_equipment(record)
        for loss, channels in gaps.items():
            self._note(f"{', '.join(channels)}: {loss}")

    def _show(self, result: Alert | Assessment | TrialResult) -> None:
        if self._as_json:
            print_json(view(self._cell, result, self._replay, self._language))
        elif isinstance(result, TrialResult):
            self._console.print(Text(f"{iso_time(result.time_ns)[:19]}Z  {trial_line(vars(result))}"))
        elif isinstance(result, Alert):
            self._console.print(_alert_line(result, self._language))
        else:
            self._console.print(_assessment_line(result))

    def _note_equipment(self, record: Record) -> None:
        match record:
            case DeviceStatus(device=device, detail=detail):
                self._note(f"{device}: {detail}")
            case ClockStep(step_ns=step_ns):
                self._note(f"the clock has stepped by {step_ns / 1e9:+.1f} s")

    def _note(self, message: str) -> None:
        """A loose cable must not fill the system's log."""
        if time.monotonic() > self._minute_ends_s:
            self._minute_ends_s, self._notes = time.monotonic() + 60, 0
        self._notes += 1
        if self._notes <= _NOTES_A_MINUTE:
            log.warning("%s", message)
        elif self._notes == _NOTES_A_MINUTE + 1:
            log.warning("there are more such notes, which are left out for a minute")


def trial_line(result: Mapping[str, Any]) -> str:
    figures = ", ".join(f"{name} {result[name]:.4g}" for name in TRIAL_FIGURES if result[name] is not None)
    return figures + (f"; flagged: {result['flag']}" if result["flag"] else "")


def _place(result: Alert | Assessment) -> str:
    if result.usage is None:
        return iso_time(result.time_ns)[:19] + "Z"
    return (f"run {result.run} " if result.run else "") + f"at {result.usage:<4g}"


def _alert_line(alert: Alert, language: Language) -> Text:
    style = "green" if alert.state == "cleared" else f"bold {_COLOURS.get(alert.kind, 'red')}"
    return Text(f"{_place(alert)}  {alert.state.upper()} {alert.kind}: {getattr(alert.words, language)}", style)


def _assessment_line(at: Assessment) -> Text:
    line = Text(f"{_place(at)}  {at.parameter:<10} {at.value:<9.6g}")
    if at.probability is None:
        return line.append("too few measurements", "dim")
    line.append(f"P {at.probability:.3f} ").append(("#" * round(_BAR * at.probability)).ljust(_BAR, "."), "cyan")
    if at.usage_left is None:
        return line
    low, left, high = (
        "" if each is None else f"{each:.{0 if each >= 2 else 1}f}"
        for each in (at.usage_left_p05, at.usage_left, at.usage_left_p95)
    )
    return line.append(f"  left {left} ({low}–{high})")
