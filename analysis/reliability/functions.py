"""The probability that a cell performs each of its functions: the scheme-functional method, and structures."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray

_MOST_REPEATED = 16  # each one doubles the work


@dataclass(frozen=True)
class UnitMode:
    """One way in which a unit fails, with the functions that survive it."""

    name: str
    probability: float
    harmless_to: Collection[str] = ()


@dataclass(frozen=True)
class Unit:
    """Its modes exclude one another. What they leave of 1 − reliability stops every function that needs the unit."""

    reliability: float
    modes: Sequence[UnitMode] = ()

    def __post_init__(self) -> None:
        if not all(0 <= each <= 1 for each in (self.reliability, *(mode.probability for mode in self.modes))):
            raise ValueError("a probability must be from 0 to 1")
        if (listed := sum(mode.probability for mode in self.modes)) > 1 - self.reliability + 1e-9:
            raise ValueError(f"its modes add up to {listed:.6g}, but it fails with only {1 - self.reliability:.6g}")

    def harm(self, function: str) -> float:
        """The probability of a failure that matters to this function."""
        harmless = sum(mode.probability for mode in self.modes if function in mode.harmless_to)
        return max(0.0, 1 - self.reliability - harmless)


@dataclass(frozen=True)
class Structure:
    """Works while `at_least` of its members do. A member is a unit's name or another structure."""

    at_least: int
    members: Sequence["str | Structure"]

    def __post_init__(self) -> None:
        if not 1 <= self.at_least <= len(self.members):
            raise ValueError(f"at_least must be from 1 to the number of members, {len(self.members)}")

    @staticmethod
    def series(*members: "str | Structure") -> "Structure":
        return Structure(len(members), members)

    @staticmethod
    def parallel(*members: "str | Structure") -> "Structure":
        return Structure(1, members)

    def units(self) -> Iterator[str]:
        for member in self.members:
            yield from [member] if isinstance(member, str) else member.units()

    def survives(self, unit: str) -> bool:
        """Whether it works with this unit alone failed."""
        return not _failure(self, {name: float(name == unit) for name in self.units()})

    def repeated(self) -> list[str]:
        """The units that appear more than once, unless they are too many to solve exactly."""
        names = [name for name, count in Counter(self.units()).items() if count > 1]
        if len(names) > _MOST_REPEATED:
            raise ValueError(f"{len(names)} units appear more than once, and {_MOST_REPEATED} is the most; regroup it")
        return names


@dataclass(frozen=True)
class Importance:
    """`birnbaum` is P with the unit sound less P with it failed, and `gain` the rise of P if it never failed.

    `criticality` is that gain as a share of 1 − P: how much of the function's failure the unit decides.
    """

    birnbaum: float
    gain: float
    criticality: float


@dataclass(frozen=True)
class FunctionReliability:
    """`importance` has the most critical unit first."""

    probability: float
    first_order: float
    importance: dict[str, Importance]


def function_reliability(
    function: str, units: Mapping[str, Unit], structure: Structure | None = None
) -> FunctionReliability:
    """For independent units, all in series unless a structure is given: exactly, P = ∏(Pⱼ + Σqⱼᵥ) over harmless modes.

    The first order, ∏Pⱼ · (1 + Σ qⱼᵥ/Pⱼ), allows one failure at a time. In a structure it also counts as harmless the
    failure of a unit that the others cover.
    """
    whole = structure or Structure.series(*units)
    uses, repeated = dict.fromkeys(whole.units()), whole.repeated()
    for name in uses.keys() - units.keys():
        raise ValueError(f'there is no unit "{name}"')
    harms = {name: units[name].harm(function) for name in uses}
    failure = _exact_failure(whole, harms, repeated)
    importance, first_order = {}, math.prod(units[name].reliability for name in uses)
    for name, harm in harms.items():
        failed, sound = (_exact_failure(whole, harms | {name: state}, repeated) for state in (1.0, 0.0))
        birnbaum = max(0.0, failed - sound)
        importance[name] = Importance(birnbaum, birnbaum * harm, birnbaum * harm / failure if failure else 0.0)
        survived = 1 - units[name].reliability - (0 if whole.survives(name) else harm)
        first_order += survived * math.prod(units[each].reliability for each in uses if each != name)
    ranked = sorted(importance.items(), key=lambda item: -item[1].gain)
    return FunctionReliability(1 - failure, first_order, dict(ranked))


def _exact_failure(structure: Structure, harms: Mapping[str, float], repeated: Sequence[str]) -> float:
    """Branches that share a unit are independent once its state is given, so each such unit gets an axis of states."""
    states = np.meshgrid(*([0.0, 1.0] for _ in repeated), indexing="ij", sparse=True)
    failure = np.asarray(_failure(structure, {**harms, **dict(zip(repeated, states, strict=True))}))
    for name in repeated:
        failure = (1 - harms[name]) * failure[0] + harms[name] * failure[1]
    return float(failure)


def _failure(member: str | Structure, harms: Mapping[str, float | FloatArray]) -> float | FloatArray:
    if isinstance(member, str):
        return harms[member]
    fatal = len(member.members) - member.at_least + 1
    at_least: list[float | FloatArray] = [1.0, *[0.0] * fatal]
    for each in member.members:
        fails = _failure(each, harms)
        for count in range(fatal, 0, -1):
            at_least[count] = at_least[count] * (1 - fails) + at_least[count - 1] * fails
    return at_least[fatal]
