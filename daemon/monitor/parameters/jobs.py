"""The pieces into which the models' work is cut. Each is short, and can be stored until its turn comes."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from pydantic_core import to_json

from ....core.records import EarlierParts, Measurement, Result
from .limits import LimitCheck
from .tracker import Watch

Tracker = Watch | LimitCheck
"""A parameter's job that has to wait is run twice: on the limit check at once, and on the watch later."""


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
    """A measurement of a machine's part. `edge` is None if the part was not found."""

    time_ns: int
    parameter: str
    measurement: Measurement
    factors: dict[str, float]
    edge: int | None = None
    made_ns: int | None = None
    outdated: bool = False
    corrections: tuple[float | None, ...] = ()
    """Those that were made before this part was cut, and after the last one."""

    def run(self, tracker: Tracker) -> Iterator[Result]:
        if self.edge is not None:
            tracker.go_on_to(self.edge, self.measurement.run, self.measurement.usage)
        for amount in self.corrections:
            tracker.adjust(amount)
        yield from tracker.take(self.measurement, self.factors, self.made_ns, self.outdated)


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


class ForgetPace(NamedTuple):
    """The clock has stepped, so the time since the last measurement says nothing of the cycle time."""

    time_ns: int


class Correlate(NamedTuple):
    """Learns how the parameters that were just assessed vary together with the others."""

    time_ns: int


class AssessCell(NamedTuple):
    """Works out the probability that a part is good in every parameter."""

    time_ns: int


class BeginImport(NamedTuple):
    """Opens an import. `table` has no rows, since each follows as a job of its own."""

    time_ns: int
    table: EarlierParts


class ImportRow(NamedTuple):
    """Learns one imported row, apart from the cell's own measurements."""

    time_ns: int
    line: int
    cells: tuple[str, ...]


class EndImport(NamedTuple):
    """Hands what was learnt of one parameter to its watch."""

    time_ns: int
    name: str
    is_last: bool


ParameterJob = CountPart | TakeJoined | Obey | ClearAlerts
CellJob = ForgetPace | Correlate | AssessCell | BeginImport | ImportRow | EndImport
Job = ParameterJob | CellJob

_STORED_NAMES: dict[type, str] = {
    CountPart: "part",
    TakeJoined: "joined",
    Obey: "obey",
    ClearAlerts: "clear",
    ForgetPace: "clock",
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
