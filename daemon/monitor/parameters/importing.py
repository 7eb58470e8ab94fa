"""Measurements from before the daemon, learnt as history. They raise no alerts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ....core.records import EarlierParts, Measurement, Observation, Part, Result
from ...config.model import Config
from ..alerts.registry import AlertRegistry
from .backlog import Backlog, BacklogState
from .jobs import BeginImport, EndImport, ImportRow
from .joins import Joins, JoinState
from .router import ParameterRouter, ReadingState
from .series import SeriesState
from .tracker import ModelCache, ParameterTracker, observation_of
from .trackers import caches_of, make_trackers

_LEARNT_FOR_A_FORECAST = 10
"""About how many values are learnt in the time that one forecast takes."""


@dataclass
class ImportState:
    """The import that is under way, if `table` is set."""

    table: BeginImport | None = None
    readings: ReadingState = field(default_factory=ReadingState)
    series: SeriesState = field(default_factory=SeriesState)
    observations: dict[str, list[Observation]] = field(default_factory=dict)
    """For each parameter, the facts that the rows have given so far."""
    in_last_row: list[str] = field(default_factory=list)
    """The parameters that the latest row has given a value."""

    def follow_config(self, parameters: Sequence[str], former_names: Mapping[str, str]) -> None:
        """Keeps what has been learnt of the parameters that go on, under their present names."""
        self.readings.keep_only(parameters, former_names)
        self.observations = {name: self.observations.get(former, []) for name, former in former_names.items()}
        self.in_last_row = [name for name, former in former_names.items() if former in self.in_last_row]

    def begin_again(self, table: BeginImport | None) -> None:
        self.table = table
        self.readings = ReadingState()
        self.series = SeriesState()
        self.observations = {}
        self.in_last_row = []


class _Learners(NamedTuple):
    """What an import's rows go through, apart from the cell's own parts."""

    router: ParameterRouter
    trackers: Mapping[str, ParameterTracker]


def import_jobs(table: EarlierParts, config: Config) -> Iterator[tuple[BeginImport | ImportRow | EndImport, int]]:
    """The jobs of an import, each with its cost in forecasts."""
    if not config.parameters:
        return
    time_ns = table.time_ns
    row_cost = 1 + len(config.parameters) // _LEARNT_FOR_A_FORECAST
    yield BeginImport(time_ns, table.digest, table.columns, table.run, table.usage), 1
    for line, cells in enumerate(table.rows, 1):
        yield ImportRow(time_ns, line, cells), row_cost
    names = list(config.for_table(table.run, table.usage).sources())
    for name in names:
        yield EndImport(time_ns, name, is_last=name == names[-1]), 1


class Importer:
    """Learns a table's rows with trackers of its own, and then hands that to the cell's. Only the last is forecast."""

    def __init__(
        self,
        config: Config,
        state: ImportState,
        caches: Mapping[str, ModelCache],
        cell_trackers: Mapping[str, ParameterTracker],
    ) -> None:
        self._config = config
        self._state = state
        self._cell_trackers = cell_trackers
        self._learners = self._make_learners(state.table, caches) if state.table else None

    @property
    def caches(self) -> dict[str, ModelCache]:
        """What has been learnt of the import that is under way."""
        return caches_of(self._learners.trackers) if self._learners else {}

    def begin(self, job: BeginImport) -> None:
        self._state.begin_again(job)
        self._learners = self._make_learners(job, caches={})
        for name, tracker in self._learners.trackers.items():
            tracker.number_runs_after(self._cell_trackers[name].series)

    def take_row(self, job: ImportRow) -> None:
        state = self._state
        assert self._learners
        assert state.table
        fields = dict(zip(state.table.columns, job.cells, strict=True))
        state.in_last_row = []
        for result in self._learners.router.take_part(Part(job.time_ns, "import", job.line, fields)):
            if isinstance(result, Measurement) and result.stamp:
                observation = observation_of(result, result.stamp, timed=False)
                state.observations.setdefault(result.parameter, []).append(observation)
                state.in_last_row.append(result.parameter)

    def end(self, job: EndImport) -> Iterator[Result]:
        state = self._state
        assert self._learners
        assert state.table
        imported = self._learners.trackers.get(job.name)  # it may have left the config meanwhile
        if imported and imported.series.runs.present.count:
            observations = state.observations.pop(job.name, [])
            if job.name in state.in_last_row:
                imported.forecast_from(observations[-1])
            tracker = self._cell_trackers[job.name]
            yield from tracker.inherit(imported, observations, state.table.digest, job.time_ns)
            if imported.series.needs_relearning:  # an upgrade in mid-import has cost the model the earlier rows
                tracker.series.needs_relearning = True
        if job.is_last:
            state.begin_again(table=None)
            self._learners = None

    def _make_learners(self, table: BeginImport, caches: Mapping[str, ModelCache]) -> _Learners:
        config = self._config.for_table(table.run_column, table.usage_column)
        sources = config.sources()
        unheard_alerts = AlertRegistry("", {})
        trackers, former_names = make_trackers(config, sources, self._state.series, caches, unheard_alerts, timed=False)
        self._state.follow_config(list(sources), former_names)
        backlog = Backlog(BacklogState(), trackers, unheard_alerts, forecasts=False)
        joins = Joins(config, sources, JoinState(), backlog)
        return _Learners(ParameterRouter(config, sources, self._state.readings, joins, backlog), trackers)
