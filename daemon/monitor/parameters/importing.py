"""Measurements from before the daemon, learnt as history. They raise no alerts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from ....core.records import Assessment, EarlierParts, Measurement, Part
from ...config.model import Config
from ..alerts.registry import AlertRegistry
from .backlog import Backlog, BacklogState
from .jobs import BeginImport, EndImport, ImportRow
from .router import Parameters, ParameterState, make_watches
from .tracker import Watch

_LEARNT_FOR_A_FORECAST = 10
"""About how many values are learnt in the time that one forecast takes."""


@dataclass
class ImportState:
    """The import that is under way, if `table` is set."""

    table: EarlierParts | None = None
    learnt: ParameterState = field(default_factory=ParameterState)
    last_row: dict[str, Measurement] = field(default_factory=dict)


def import_jobs(table: EarlierParts, config: Config) -> Iterator[tuple[BeginImport | ImportRow | EndImport, int]]:
    """The jobs of an import, each with its cost in forecasts."""
    time_ns = table.time_ns
    row_cost = 1 + len(config.parameters) // _LEARNT_FOR_A_FORECAST
    if not config.parameters:
        return
    yield BeginImport(time_ns, replace(table, rows=())), 1
    for line, cells in enumerate(table.rows, 1):
        yield ImportRow(time_ns, line, cells), row_cost
    names = list(config.for_table(table.run, table.usage).sources())
    for name in names:
        yield EndImport(time_ns, name, is_last=name == names[-1]), 1


class Importer:
    """The rows go the way of any part, apart from the cell's own. Only the last is forecast."""

    def __init__(self, config: Config, state: ImportState, live: Mapping[str, Watch]) -> None:
        self._config = config
        self._state = state
        self._live = live
        self._apart = self._set_up(state.table) if state.table else None

    def begin(self, job: BeginImport) -> None:
        self._state.table = job.table
        self._state.learnt = ParameterState()
        self._apart = self._set_up(job.table)

    def take_row(self, job: ImportRow) -> None:
        assert self._apart
        assert self._state.table
        parameters, _ = self._apart
        fields = dict(zip(self._state.table.columns, job.cells, strict=True))
        results = parameters.take_part(Part(job.time_ns, "import", job.line, fields))
        self._state.last_row = {each.parameter: each for each in results if isinstance(each, Measurement)}

    def end(self, job: EndImport) -> Iterator[Assessment]:
        assert self._apart
        assert self._state.table
        state = self._state
        _, watches = self._apart
        watch = watches.get(job.name)  # it may have left the config meanwhile
        if watch and watch.state.life.count:
            last = state.last_row.get(job.name)
            if last and not last.flag and watch.settings.is_judged:
                list(watch.forecast(last))
            yield from self._live[job.name].inherit(watch.state, self._state.table.digest)
        if job.is_last:
            state.table = None
            state.learnt = ParameterState()
            state.last_row = {}
            self._apart = None

    def _set_up(self, table: EarlierParts) -> tuple[Parameters, Mapping[str, Watch]]:
        config = self._config.for_table(table.run, table.usage)
        sources = config.sources()
        learnt = self._state.learnt
        unheard = AlertRegistry("", {})
        watches, _ = make_watches(config, sources, learnt, unheard, timed=False)
        backlog = Backlog(BacklogState(), watches, unheard, forecasts=False)
        return Parameters(config, sources, learnt, backlog), watches
