"""Everything that the monitor remembers: facts, which must be kept for good, and caches, which can be made again."""

from dataclasses import dataclass, field

from pydantic import ConfigDict, with_config

from ....core.records import Position
from ....protocols.gauges.deduplication import DeduplicationIndex
from ..alerts.registry import OpenAlert
from ..parameters.backlog import BacklogState
from ..parameters.cell import CellCache
from ..parameters.importing import ImportState
from ..parameters.joins import JoinState
from ..parameters.router import ReadingState
from ..parameters.series import SeriesState
from ..parameters.tracker import ModelCache
from ..production.failures import FailureState
from ..signals.router import SignalState
from ..stand.memory import StandState
from ..stand.trials import TrialState


@dataclass
class Facts:
    """What has happened, as far as the monitor needs it to go on. Each field is a component in components.py."""

    positions: dict[str, Position] = field(default_factory=dict)
    """How far each channel and agent has been read."""
    deduplication: dict[str, DeduplicationIndex] = field(default_factory=dict)
    """What each folder and sender has given."""
    alerts: dict[str, OpenAlert] = field(default_factory=dict)
    signals: SignalState = field(default_factory=SignalState)
    readings: ReadingState = field(default_factory=ReadingState)
    joins: JoinState = field(default_factory=JoinState)
    series: SeriesState = field(default_factory=SeriesState)
    imported: ImportState = field(default_factory=ImportState)
    backlog: BacklogState = field(default_factory=BacklogState)
    failures: FailureState = field(default_factory=FailureState)
    stand: StandState = field(default_factory=StandState)
    trials: TrialState = field(default_factory=TrialState)


@with_config(ConfigDict(extra="forbid", ser_json_inf_nan="strings"))
@dataclass
class Caches:
    """What the models have made of the facts.

    It is stored under the names of its fields. A name that no field has any more makes the whole of it void.
    """

    models: dict[str, ModelCache] = field(default_factory=dict)
    """By the ids of the series."""
    imported: dict[str, ModelCache] = field(default_factory=dict)
    """The same for the import that is under way."""
    cell: CellCache = field(default_factory=CellCache)
