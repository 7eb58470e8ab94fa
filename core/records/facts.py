"""The facts from which a parameter's model can be learnt again (docs/formats.md).

The named tuples here are stored as arrays, so their fields keep their order, and a new one goes last, with a default.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Stamp(NamedTuple):
    """What a measurement belongs to, and what else a model needs to learn from it."""

    series: str
    """The parameter's series. It outlives a change of the parameter's name, but not a change of what it measures."""
    run_number: int
    """Tells the runs of a series apart, whatever their names."""
    factors: dict[str, float]
    """The cutting conditions."""
    corrections: tuple[float | None, ...]
    """The corrections that were reported since the run's last measurement. None is one of unknown size."""
    made_ns: int | None = None
    """When the part was made, if a machine has told that."""


class Observation(NamedTuple):
    """A measurement as a model learns it."""

    time_ns: int
    run_number: int
    run: str | None
    usage: float
    value: float | None
    """None if there is no value that can be believed. The corrections count all the same."""
    factors: dict[str, float]
    corrections: tuple[float | None, ...] = ()
    made_ns: int | None = None
    """The time from which the cycle time is learnt. It is None where that is unknown, as in an imported table."""
    is_smoothed: bool = False
    """Whether the value is a mean of readings or lies on a fitted path, and so says nothing of the scatter."""


@dataclass(frozen=True)
class EarlierObservations:
    """A result that files facts which have no measurement in the journal."""

    time_ns: int
    parameter: str
    series: str
    origin: str
    """Either "import", or "format 1" for what a data folder of that format held only in its checkpoint."""
    observations: tuple[Observation, ...]


@dataclass(frozen=True)
class Recalled:
    """An input that brings a parameter's facts back from the history, since its model has to be learnt again.

    They go through the journal so that the monitor stays a pure function of the records.
    """

    time_ns: int
    parameter: str
    observations: tuple[Observation, ...]
