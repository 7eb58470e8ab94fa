"""The probability that a cell performs each of its functions: the scheme-functional method, and structures.

A table says, for each failure mode of each unit, which of the cell's functions survive it. See docs/cell.md.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray

_MAX_REPEATED_UNITS = 16
"""The most units that may appear more than once in a structure. Each one doubles the work."""

_PROBABILITY_TOLERANCE = 1e-9
"""The modes of a unit may add up to this much more than its probability of failure, for rounding."""

_Probability = float | FloatArray
"""A probability, or an array of them with an axis for the two states of each repeated unit."""


@dataclass(frozen=True)
class UnitMode:
    """One way in which a unit fails."""

    name: str

    probability: float
    """The probability that the unit fails in this way within the time in question."""

    harmless_to: Collection[str] = ()
    """The names of the functions that survive it."""


@dataclass(frozen=True)
class Unit:
    """A piece of a cell's equipment that either works or fails, in one way at most."""

    reliability: float
    """The probability that it does not fail at all within the time in question."""

    modes: Sequence[UnitMode] = ()
    """Its known ways to fail. What they leave of 1 − reliability stops every function that needs the unit."""

    def __post_init__(self) -> None:
        mode_probabilities = [mode.probability for mode in self.modes]
        if not all(0 <= probability <= 1 for probability in [self.reliability, *mode_probabilities]):
            raise ValueError("a probability must be from 0 to 1")
        listed = sum(mode_probabilities)
        unreliability = 1 - self.reliability
        if listed > unreliability + _PROBABILITY_TOLERANCE:
            raise ValueError(f"its modes add up to {listed:.6g}, but it fails with only {unreliability:.6g}")

    def harm(self, function: str) -> float:
        """Returns the probability of a failure that matters to this function."""
        harmless = sum(mode.probability for mode in self.modes if function in mode.harmless_to)
        return max(0.0, 1 - self.reliability - harmless)


@dataclass(frozen=True)
class Structure:
    """A k-out-of-n block of a reliability diagram, which works while enough of its members do."""

    at_least: int
    """How many members must work."""

    members: Sequence["str | Structure"]
    """Each is the name of a unit, or another structure."""

    def __post_init__(self) -> None:
        if not 1 <= self.at_least <= len(self.members):
            raise ValueError(f"at_least must be from 1 to the number of members, {len(self.members)}")

    @staticmethod
    def series(*members: "str | Structure") -> "Structure":
        """Returns the structure that needs all of its members."""
        return Structure(len(members), members)

    @staticmethod
    def parallel(*members: "str | Structure") -> "Structure":
        """Returns the structure that needs any one of its members."""
        return Structure(1, members)

    def units(self) -> Iterator[str]:
        """Yields the name of each unit at any depth, as often as it appears."""
        for member in self.members:
            if isinstance(member, str):
                yield member
            else:
                yield from member.units()

    def survives(self, unit: str) -> bool:
        """Says whether the structure works when this unit alone has failed."""
        only_this_failed = {name: 1.0 if name == unit else 0.0 for name in self.units()}
        return not _failure_if_independent(self, only_this_failed)

    def repeated(self) -> list[str]:
        """Returns the units that appear more than once. Raises ValueError if they are too many to solve exactly."""
        names = [name for name, count in Counter(self.units()).items() if count > 1]
        if len(names) > _MAX_REPEATED_UNITS:
            raise ValueError(
                f"{len(names)} units appear more than once, and {_MAX_REPEATED_UNITS} is the most; regroup it"
            )
        return names


@dataclass(frozen=True)
class Importance:
    """How much one unit matters to P, the probability that a function is performed."""

    birnbaum: float
    """P with the unit sound, less P with it failed."""

    gain: float
    """The rise of P if the unit never failed."""

    criticality: float
    """That gain as a share of 1 − P: how much of the function's failure the unit decides."""


@dataclass(frozen=True)
class FunctionReliability:
    """The probability that a cell performs one function."""

    probability: float
    """The exact probability."""

    first_order: float
    """The probability that the function is performed and at most one of its units has failed."""

    importance: dict[str, Importance]
    """By the unit's name, with the most critical unit first."""


def function_reliability(
    function: str, units: Mapping[str, Unit], structure: Structure | None = None
) -> FunctionReliability:
    """Returns the probability that a cell performs a function, and how much each unit matters to it.

    The units fail independently. The function needs all of them, unless a structure says otherwise. With Pⱼ the
    reliability of unit j, and qⱼᵥ the probabilities of its harmless modes, units in series give

        exactly: ∏(Pⱼ + Σ qⱼᵥ)        to the first order: ∏Pⱼ · (1 + Σ qⱼᵥ/Pⱼ)

    The second is the scheme-functional method as it is printed, which allows one failure at a time (docs/cell.md). In a
    structure it also counts as harmless the failure of a unit that the others cover.

    Raises ValueError if the structure names a unit that is not in `units`.
    """
    structure = structure or Structure.series(*units)
    repeated = structure.repeated()
    used_units = {}
    for name in structure.units():
        if name not in units:
            raise ValueError(f'there is no unit "{name}"')
        used_units[name] = units[name]
    harms = {name: unit.harm(function) for name, unit in used_units.items()}
    failure = _failure_probability(structure, harms, repeated)

    importance = {}
    for name, harm in harms.items():
        failure_if_failed = _failure_probability(structure, harms | {name: 1.0}, repeated)
        failure_if_sound = _failure_probability(structure, harms | {name: 0.0}, repeated)
        birnbaum = max(0.0, failure_if_failed - failure_if_sound)
        gain = birnbaum * harm
        importance[name] = Importance(birnbaum, gain, criticality=gain / failure if failure else 0.0)
    most_critical_first = sorted(importance, key=lambda name: importance[name].gain, reverse=True)

    return FunctionReliability(
        probability=1 - failure,
        first_order=_first_order_probability(structure, used_units, harms),
        importance={name: importance[name] for name in most_critical_first},
    )


def _first_order_probability(structure: Structure, units: Mapping[str, Unit], harms: Mapping[str, float]) -> float:
    """Returns the probability that no unit fails, or that just one does and the function survives it."""
    probability = math.prod(unit.reliability for unit in units.values())
    for name, unit in units.items():
        fatal_failure = 0 if structure.survives(name) else harms[name]
        survivable_failure = 1 - unit.reliability - fatal_failure
        others_work = math.prod(other.reliability for other_name, other in units.items() if other_name != name)
        probability += survivable_failure * others_work
    return probability


def _failure_probability(structure: Structure, harms: Mapping[str, float], repeated: Sequence[str]) -> float:
    """Returns the exact probability that the structure fails, from each unit's probability of a harmful failure.

    Branches that share a unit are independent once its state is given. So each repeated unit gets an array axis with
    its two states, and the results are then averaged over those axes.
    """
    sound_or_failed = [0.0, 1.0]
    states = np.meshgrid(*(sound_or_failed for _ in repeated), indexing="ij", sparse=True)
    given_states = dict(zip(repeated, states, strict=True))
    failure = np.asarray(_failure_if_independent(structure, {**harms, **given_states}))
    for name in repeated:
        if_sound, if_failed = failure
        failure = (1 - harms[name]) * if_sound + harms[name] * if_failed
    return float(failure)


def _failure_if_independent(member: str | Structure, harms: Mapping[str, _Probability]) -> _Probability:
    """Returns the probability that a unit or a structure fails, if all its members fail independently."""
    if isinstance(member, str):
        return harms[member]
    fatal_count = len(member.members) - member.at_least + 1
    # Entry k is the probability that k or more have failed among the members that were taken so far.
    at_least_failed: list[_Probability] = [0.0] * (fatal_count + 1)
    at_least_failed[0] = 1.0
    for inner in member.members:
        fails = _failure_if_independent(inner, harms)
        for count in range(fatal_count, 0, -1):
            at_least_failed[count] = at_least_failed[count] * (1 - fails) + at_least_failed[count - 1] * fails
    return at_least_failed[fatal_count]
