"""The pieces into which the models' work is cut. Each is short, and can be stored until its turn comes.

A job is stored as an array, so its fields keep their order, and a new one goes last, with a default.
"""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from pydantic_core import to_json

from ....core.records import Measurement, Observation, Result
from .limits import CountOnly, LimitCheck
from .tracker import ParameterTracker

Tracker = ParameterTracker | LimitCheck | CountOnly
"""A parameter's job that has to wait is run twice: on the limit check at once, and on the tracker later."""


class CountPart(NamedTuple):
    """A part that names its own run and usage, or has them counted. It counts even if it gave no value."""

    time_ns: int
    parameter: str
    run_name: str | None
    usage: float | None
    value: float | None
    per_part: bool
    flag: str | None
    factors: dict[str, float]

    def run(self, tracker: Tracker) -> Iterator[Result]:
        run, usage = tracker.advance(self.run_name, self.usage)
        if self.value is not None:
            measurement = Measurement(self.time_ns, self.parameter, run, usage, self.value, self.per_part, self.flag)
            yield from tracker.take(measurement, self.factors)


class TakeJoined(NamedTuple):
    """A measurement of a machine's part."""

    time_ns: int
    parameter: str
    run_name: str | None
    usage: float
    value: float
    per_part: bool
    flag: str | None
    factors: dict[str, float]
    edge: int | None = None
    """The number of the edge that cut the part, or None if the part was not found."""
    made_ns: int | None = None
    outdated: bool = False
    """Whether the tool has been changed or corrected since it cut the part."""
    corrections: tuple[float | None, ...] = ()
    """Those that were made before this part was cut, and after the last one."""

    def run(self, tracker: Tracker) -> Iterator[Result]:
        if self.edge is not None:
            tracker.go_on_to(self.edge, self.run_name, self.usage)
        for amount in self.corrections:
            tracker.adjust(amount)
        measurement = Measurement(
            self.time_ns, self.parameter, self.run_name, self.usage, self.value, self.per_part, self.flag
        )
        yield from tracker.take(measurement, self.factors, self.made_ns, self.outdated)


class Obey(NamedTuple):
    """A tool change or a correction, which counts from the next measurement."""

    time_ns: int
    parameter: str
    action: str
    amount: float | None

    def run(self, tracker: Tracker) -> Iterator[Result]:
        if self.action == "tool_change":
            tracker.change_tool()
        else:
            tracker.adjust(self.amount)
        yield from tracker.clear_alerts(self.action, self.time_ns)


class ClearAlerts(NamedTuple):
    """A tool change or a correction on a machine. The models learn of it from the first part that is cut after it."""

    time_ns: int
    parameter: str
    action: str

    def run(self, tracker: Tracker) -> Iterator[Result]:
        yield from tracker.clear_alerts(self.action, self.time_ns)


class Relearn(NamedTuple):
    """A few of a parameter's facts, for a model that is being learnt again."""

    time_ns: int
    parameter: str
    observations: tuple[Observation, ...]
    run_number_before: int | None
    """That of the observation before these, or None if they are the first."""

    def run(self, tracker: ParameterTracker) -> Iterator[Result]:
        if self.run_number_before is None:
            tracker.begin_relearning()
        tracker.relearn(self.observations, self.run_number_before or 0)
        yield from ()


class EndRelearning(NamedTuple):
    """Forecasts from a model that has been learnt again."""

    time_ns: int
    parameter: str
    last: Observation | None
    """The last observation that has a value."""

    def run(self, tracker: ParameterTracker) -> Iterator[Result]:
        tracker.series.needs_relearning = False
        yield from tracker.end_relearning(self.last)


class NoteClockStep(NamedTuple):
    """The clock has stepped, so the time since the last measurement says nothing of the cycle time."""

    time_ns: int


class Correlate(NamedTuple):
    """Learns how the parameters that were just assessed vary together with the others."""

    time_ns: int


class AssessCell(NamedTuple):
    """Works out the probability that a part is good in every parameter."""

    time_ns: int


class BeginImport(NamedTuple):
    """Opens an import. Each row follows as a job of its own."""

    time_ns: int
    digest: str
    columns: tuple[str, ...]
    run_column: str | None
    usage_column: str | None


class ImportRow(NamedTuple):
    """Learns one imported row, apart from the cell's own measurements."""

    time_ns: int
    line: int
    cells: tuple[str, ...]


class EndImport(NamedTuple):
    """Hands what was learnt of one parameter to its tracker."""

    time_ns: int
    name: str
    is_last: bool


ParameterJob = CountPart | TakeJoined | Obey | ClearAlerts
RelearningJob = Relearn | EndRelearning
CellJob = NoteClockStep | Correlate | AssessCell | BeginImport | ImportRow | EndImport
Job = ParameterJob | RelearningJob | CellJob

_STORED_NAMES: dict[type, str] = {
    CountPart: "part",
    TakeJoined: "joined",
    Obey: "obey",
    ClearAlerts: "clear",
    Relearn: "relearn",
    EndRelearning: "relearnt",
    NoteClockStep: "clock",
    Correlate: "correlate",
    AssessCell: "cell",
    BeginImport: "import",
    ImportRow: "row",
    EndImport: "imported",
}
_READERS: dict[str, TypeAdapter[Any]] = {name: TypeAdapter(kind) for kind, name in _STORED_NAMES.items()}


def encode_job(job: Job) -> str:
    """A JSON array of the job's stored name and its fields. Text makes a long backlog small, and quick to save."""
    return to_json((_STORED_NAMES[type(job)], *job)).decode()


def decode_job(text: str) -> Job:
    name, *fields = json.loads(text)
    return _READERS[name].validate_python(fields)
