"""Reads the files that describe a cell as a system of units, for `cell functions` and `cell risk` (docs/cell.md)."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from ...analysis.reliability.functions import FunctionReliability, Structure, Unit, UnitMode, function_reliability
from ...analysis.reliability.risk import MAX_SPARES_LIMIT, USUAL_MAX_SPARES, Element, Standby
from ...core.errors import suggest
from ...core.files import read_file
from ...core.settings import Name, Number, Positive, Settings, Whole, parse_settings, wrong

CauseRates = Mapping[str, float]
"""Failures per working hour, by cause."""

_RATE_KEYS = "mtbf", "rate", "cause"
"""The three ways in which a file can give a failure rate."""

_TOO_LARGE = 1e100
"""A rate and a time must each be under this, so that their product does not overflow."""

_SHARE_ROUNDING = 1e-6
"""How far from 1 the shares of a unit's modes may add up, since users round them."""

_FLOAT_ROUNDING = 1e-9
"""A sum may pass its bound by this much through floating-point error alone."""

_Probability = Annotated[Number, Field(ge=0, le=1)]
_Fraction = Annotated[Number, Field(gt=0, lt=1)]
_NotNegative = Annotated[Number, Field(ge=0)]
_SpareCount = Annotated[Whole, Field(ge=0, le=MAX_SPARES_LIMIT)]


@dataclass(frozen=True)
class Scheme:
    """The functions of a cell, and the units that they depend on."""

    functions: list[str]
    units: dict[str, Unit]

    structures: dict[str, Structure]
    """By function. One that has none needs all the units."""

    def solve(self) -> dict[str, FunctionReliability]:
        """Finds the reliability of each function."""
        return {name: function_reliability(name, self.units, self.structures.get(name)) for name in self.functions}


@dataclass(frozen=True)
class RiskQuestion:
    """Elements in series, and what is asked about their risk."""

    elements: dict[str, Element]

    time: float
    """The working time over which the risk is counted."""

    allowed_risk: float | None
    """If it is given, spares are planned to meet it."""

    p_min: float
    """The time is wanted until which the probability of no failure stays over this."""

    least_fall: float
    """The step-by-step plan stays with an element while a spare lowers the risk by this share."""


def _check_one_of(table: Settings, *keys: str, required: bool = True) -> None:
    """Refuses a table that has more than one of these keys, or none if one is required."""
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) > 1:
        raise wrong(f"give one of {', '.join(keys)}, not {' and '.join(given)}")
    if required and not given:
        raise wrong(f"give one of {', '.join(keys)}")


class _RateKeys(Settings):
    """The keys that give a failure rate, which units, their modes and elements share."""

    mtbf: Positive | None = None
    rate: _NotNegative | None = None

    cause: str | None = None
    """A cause in the failure log, whose rate is taken."""

    _rate: float | None = None
    """The rate, by whichever key it was given."""

    @model_validator(mode="after")
    def _find_rate(self, info: ValidationInfo) -> Self:
        if self.cause is not None:
            self._rate = _logged_rate(self.cause, (info.context or {})["rates"])
        elif self.mtbf:
            self._rate = 1 / self.mtbf
        else:
            self._rate = self.rate
        if self._rate is not None and not 0 <= self._rate < _TOO_LARGE:
            raise wrong(f"a failure rate of {self._rate:g} cannot be used")
        return self

    def hazard(self, time: float | None) -> float:
        """Gives the cumulative hazard, rate × time, which is 0 with no rate."""
        return (self._rate or 0) * (time or 0)


def _logged_rate(cause: str, rates: CauseRates | None) -> float:
    if rates is None:
        raise wrong("takes its rate from the failure log; name that with -c CONFIG or --log TABLE", "cause")
    if cause not in rates:
        raise wrong(f'the failure log has no "{cause}"; {suggest(cause, rates)}', "cause")
    return rates[cause]


class _ModeTable(_RateKeys):
    """One way in which a unit fails."""

    name: Name | None = None
    probability: _Probability | None = None

    share: _Probability | None = None
    """Of the unit's failures."""

    harmless_to: list[str] = Field(default_factory=list)
    """The functions that go on in spite of it."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_one_of(self, "probability", "share", *_RATE_KEYS)
        return self


@dataclass(frozen=True)
class _Survival:
    """How a unit fares over the working time."""

    reliability: float

    hazard: float
    """The cumulative hazard, of which each mode with a rate has its part."""

    failure_probability: float
    """What the modes with a share or a rate divide among them. It is kept apart from 1 − reliability for precision."""


class _UnitTable(_RateKeys):
    """One table under [units]. The unit's reliability is given, or follows from its rate or from its modes."""

    reliability: _Probability | None = None
    modes: list[_ModeTable] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        shares = [mode.share for mode in self.modes if mode.share is not None]
        follows_from_modes = bool(self.modes) and not shares
        _check_one_of(self, "reliability", *_RATE_KEYS, required=not follows_from_modes)
        if shares and len(shares) < len(self.modes):
            raise wrong("give a share for every mode, or for none", "modes")
        if shares and abs(sum(shares) - 1) > _SHARE_ROUNDING:
            raise wrong(f"the shares add up to {sum(shares):.7g}, not to 1", "modes")
        return self

    def build(self, time: float | None) -> Unit:
        """Turns all figures into probabilities over the working time.

        Modes with rates compete: each takes its rate's part of the failures.
        """
        if time is None and any(table._rate is not None for table in (self, *self.modes)):
            raise ValueError("an mtbf, rate or cause needs the working time: put `time = …` at the top of the file")
        modes_hazard = sum(mode.hazard(time) for mode in self.modes)
        survival = self._survival(time, modes_hazard)
        if modes_hazard > survival.hazard * (1 + _FLOAT_ROUNDING):
            raise ValueError("its modes fail more often than it does; leave out its own figure, and theirs are added")

        total_share = sum(mode.share or 0 for mode in self.modes)
        modes = []
        for number, mode in enumerate(self.modes, start=1):
            share = 0
            if mode.share:
                share = mode.share / total_share
            elif mode.hazard(time):
                share = mode.hazard(time) / survival.hazard
            probability = mode.probability or share * survival.failure_probability
            name = mode.name or mode.cause or f"mode {number}"
            modes.append(UnitMode(name, probability, mode.harmless_to))
        return Unit(survival.reliability, modes)

    def _survival(self, time: float | None, modes_hazard: float) -> _Survival:
        if self.reliability is not None:
            hazard = -math.log(self.reliability) if self.reliability else math.inf
            return _Survival(self.reliability, hazard, 1 - self.reliability)
        if self._rate is not None:
            hazard = self.hazard(time)
            return _Survival(math.exp(-hazard), hazard, -math.expm1(-hazard))

        # With no figure of its own, the unit must escape the modes that have a probability, then those with a rate.
        escapes = 1 - sum(mode.probability or 0 for mode in self.modes)
        if escapes < -_FLOAT_ROUNDING:
            raise ValueError(f"its modes add up to {1 - escapes:.6g}, which is over 1")
        escapes = max(0, escapes)
        return _Survival(escapes * math.exp(-modes_hazard), modes_hazard, escapes * -math.expm1(-modes_hazard))


def _structure(entry: Any, unit_names: Collection[str], *key_path: str | int) -> str | Structure:
    """Reads a unit's name, or a group of units and groups. `key_path` is where it is in the file, for errors."""
    match entry:
        case str(name) if name in unit_names:
            return name
        case str(name):
            raise wrong(f'there is no unit "{name}"; {suggest(name, unit_names)}', *key_path)
        case {"series": [_, *_] as members, **others} if not others:
            members_key = "series"
            at_least = len(members)
        case {"parallel": [_, *_] as members, **others} if not others:
            members_key = "parallel"
            at_least = 1
        case {"at_least": at_least, "of": [_, *_] as members, **others} if not others:
            members_key = "of"
            if type(at_least) is not int or not 1 <= at_least <= len(members):
                raise wrong(f"should be a whole number from 1 to {len(members)}", *key_path, "at_least")
        case _:
            forms = "a unit, { series = […] }, { parallel = […] } or { at_least = 2, of = […] }"
            raise wrong(f"should be {forms}", *key_path)
    parts = [_structure(member, unit_names, *key_path, members_key, index) for index, member in enumerate(members)]
    return Structure(at_least, parts)


class _FunctionsFile(Settings):
    """The file of `cell functions`. The scheme is built while it is validated, so that each error gets its line."""

    functions: Annotated[list[Name], Field(min_length=1)]

    time: Positive | None = None
    """The working time, which is needed only with rates."""

    units: Annotated[dict[Name, _UnitTable], Field(min_length=1)]
    structures: dict[str, Any] = Field(default_factory=dict)
    _scheme: Scheme

    @model_validator(mode="after")
    def _build_scheme(self) -> Self:
        for name in self.functions:
            if self.functions.count(name) > 1:
                raise wrong(f'"{name}" is named twice', "functions")
        units = {name: self._build_unit(name) for name in self.units}
        structures = {function: self._build_structure(function) for function in self.structures}
        self._scheme = Scheme(self.functions, units, structures)
        return self

    def _build_unit(self, name: str) -> Unit:
        table = self.units[name]
        for index, mode in enumerate(table.modes):
            for function in mode.harmless_to:
                self._check_function(function, "units", name, "modes", index, "harmless_to")
        try:
            return table.build(self.time)
        except ValueError as error:
            raise wrong(str(error), "units", name) from None

    def _build_structure(self, function: str) -> Structure:
        self._check_function(function, "structures", function)
        structure = Structure.series(_structure(self.structures[function], self.units, "structures", function))
        try:
            structure.repeated()  # raises if too many units stand in it more than once
        except ValueError as error:
            raise wrong(str(error), "structures", function) from None
        return structure

    def _check_function(self, name: str, *key_path: str | int) -> None:
        if name not in self.functions:
            raise wrong(f'there is no function "{name}"; {suggest(name, self.functions)}', *key_path)


class _ElementTable(_RateKeys):
    """One table under [elements]. `standby` and `max_spares` default to those at the top of the file."""

    loss: _NotNegative
    """What its failure costs."""

    cost: Positive = 1
    """Of one spare."""

    standby: Standby | None = None

    spares: _SpareCount = 0
    """Those that it has already."""

    max_spares: _SpareCount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_one_of(self, *_RATE_KEYS)
        return self


class _RiskFile(Settings):
    """The file of `cell risk`. Its keys are described in `RiskQuestion`."""

    time: Annotated[Positive, Field(lt=_TOO_LARGE)]
    allowed_risk: _NotNegative | None = None
    standby: Standby = "hot"
    max_spares: _SpareCount = USUAL_MAX_SPARES
    p_min: _Fraction = 0.95
    least_fall: _Fraction = 0.1
    elements: Annotated[dict[Name, _ElementTable], Field(min_length=1)]
    _question: RiskQuestion

    @model_validator(mode="after")
    def _build_question(self) -> Self:
        elements = {}
        for name, table in self.elements.items():
            max_spares = self.max_spares if table.max_spares is None else table.max_spares
            if table.spares > max_spares:
                raise wrong(f"is over max_spares, {max_spares}", "elements", name, "spares")
            standby = table.standby or self.standby
            elements[name] = Element(table._rate or 0, table.loss, table.cost, standby, table.spares, max_spares)
        self._question = RiskQuestion(elements, self.time, self.allowed_risk, self.p_min, self.least_fall)
        return self


def load_functions(path: Path, rates: CauseRates | None = None) -> Scheme:
    """Reads the file of `cell functions`. `rates` are those of the failure log, if one was named."""
    return parse_settings(_FunctionsFile, read_file(path), str(path), {"rates": rates})._scheme


def load_risk(path: Path, rates: CauseRates | None = None) -> RiskQuestion:
    """Reads the file of `cell risk`. `rates` are those of the failure log, if one was named."""
    return parse_settings(_RiskFile, read_file(path), str(path), {"rates": rates})._question
