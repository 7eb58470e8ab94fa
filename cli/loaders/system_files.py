"""The input files of `cell functions` and `cell risk` (docs/cell.md)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from ...analysis.reliability.functions import FunctionReliability, Structure, Unit, UnitMode, function_reliability
from ...analysis.reliability.risk import MOST_SPARES, USUAL_MAX_SPARES, Element, Standby
from ...core.errors import suggest
from ...core.files import read_file
from ...core.settings import Name, Number, Positive, Settings, Whole, parse_settings, wrong

CauseRates = Mapping[str, float]
"""Failures per working hour, by cause."""

_Probability = Annotated[Number, Field(ge=0, le=1)]
_Share = Annotated[Number, Field(gt=0, lt=1)]
_Amount = Annotated[Number, Field(ge=0)]
_Spares = Annotated[Whole, Field(ge=0, le=MOST_SPARES)]
_RATE_KEYS = "mtbf", "rate", "cause"


@dataclass(frozen=True)
class Scheme:
    functions: list[str]
    units: dict[str, Unit]
    structures: dict[str, Structure]

    def solve(self) -> dict[str, FunctionReliability]:
        return {name: function_reliability(name, self.units, self.structures.get(name)) for name in self.functions}


@dataclass(frozen=True)
class RiskQuestion:
    elements: dict[str, Element]
    time: float
    allowed_risk: float | None
    p_min: float
    least_fall: float


def _one_of(table: Settings, *keys: str, needed: bool = True) -> None:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) > 1 or (needed and not given):
        raise wrong(f"give one of {', '.join(keys)}" + (f", not {' and '.join(given)}" if given else ""))


class _Failing(Settings):
    mtbf: Positive | None = None
    rate: _Amount | None = None
    cause: str | None = None
    _rate: float | None = None

    @model_validator(mode="after")
    def _find_rate(self, info: ValidationInfo) -> Self:
        self._rate = 1 / self.mtbf if self.mtbf else self.rate
        if self.cause is not None:
            if (rates := (info.context or {})["rates"]) is None:
                raise wrong("takes its rate from the failure log; name that with -c CONFIG or --log TABLE", "cause")
            if self.cause not in rates:
                raise wrong(f'the failure log has no "{self.cause}"; {suggest(self.cause, rates)}', "cause")
            self._rate = rates[self.cause]
        if self._rate is not None and not 0 <= self._rate < 1e100:
            raise wrong(f"a failure rate of {self._rate:g} cannot be used")
        return self


class _Mode(_Failing):
    name: Name | None = None
    probability: _Probability | None = None
    share: _Probability | None = None
    harmless_to: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _one_of(self, "probability", "share", *_RATE_KEYS)
        return self


class _Unit(_Failing):
    reliability: _Probability | None = None
    modes: list[_Mode] = Field(default_factory=list)

    @model_validator(mode="after")
    def _check(self) -> Self:
        shares = [mode.share for mode in self.modes if mode.share is not None]
        _one_of(self, "reliability", *_RATE_KEYS, needed=bool(shares) or not self.modes)
        if shares and len(shares) < len(self.modes):
            raise wrong("give a share for every mode, or for none", "modes")
        if shares and abs(sum(shares) - 1) > 1e-6:
            raise wrong(f"the shares add up to {sum(shares):.7g}, not to 1", "modes")
        return self

    def over(self, time: float | None) -> Unit:
        """Modes with rates compete: each takes its rate's part of the failures."""
        if time is None and any(each._rate is not None for each in (self, *self.modes)):
            raise ValueError("an mtbf, rate or cause needs the working time: put `time = …` at the top of the file")
        exposures = [(mode._rate or 0) * (time or 0) for mode in self.modes]
        if self.reliability is not None:
            reliability = self.reliability
            exposure, failing = -math.log(reliability) if reliability else math.inf, 1 - reliability
        else:
            own = self._rate is not None
            exposure = (self._rate or 0) * (time or 0) if own else sum(exposures)
            left = 1 if own else 1 - sum(mode.probability or 0 for mode in self.modes)
            if left < -1e-9:
                raise ValueError(f"its modes add up to {1 - left:.6g}, which is over 1")
            reliability, failing = max(0, left) * math.exp(-exposure), max(0, left) * -math.expm1(-exposure)
        if sum(exposures) > exposure * (1 + 1e-9):
            raise ValueError("its modes fail more often than it does; leave out its own figure, and theirs are added")
        modes, shares = [], sum(mode.share or 0 for mode in self.modes)
        for number, (mode, own_exposure) in enumerate(zip(self.modes, exposures, strict=True), start=1):
            part = mode.share / shares if mode.share else own_exposure and own_exposure / exposure
            name = mode.name or mode.cause or f"mode {number}"
            modes.append(UnitMode(name, mode.probability or part * failing, mode.harmless_to))
        return Unit(reliability, modes)


def _structure(entry: Any, units: Mapping[str, object], *place: str | int) -> str | Structure:
    match entry:
        case str(name) if name in units:
            return name
        case str(name):
            raise wrong(f'there is no unit "{name}"; {suggest(name, units)}', *place)
        case {"series": [_, *_] as members, **others} if not others:
            key, at_least = "series", len(members)
        case {"parallel": [_, *_] as members, **others} if not others:
            key, at_least = "parallel", 1
        case {"at_least": at_least, "of": [_, *_] as members, **others} if not others:
            key = "of"
            if type(at_least) is not int or not 1 <= at_least <= len(members):
                raise wrong(f"should be a whole number from 1 to {len(members)}", *place, "at_least")
        case _:
            raise wrong("should be a unit, { series = […] }, { parallel = […] } or { at_least = 2, of = […] }", *place)
    return Structure(at_least, [_structure(each, units, *place, key, at) for at, each in enumerate(members)])


class _FunctionsFile(Settings):
    functions: Annotated[list[Name], Field(min_length=1)]
    time: Positive | None = None
    units: Annotated[dict[Name, _Unit], Field(min_length=1)]
    structures: dict[str, Any] = Field(default_factory=dict)
    _scheme: Scheme

    @model_validator(mode="after")
    def _join(self) -> Self:
        for name in {name for name in self.functions if self.functions.count(name) > 1}:
            raise wrong(f'"{name}" is named twice', "functions")
        self._scheme = Scheme(self.functions, {}, {})
        for name, unit in self.units.items():
            for at, mode in enumerate(unit.modes):
                for function in mode.harmless_to:
                    self._check_function(function, "units", name, "modes", at, "harmless_to")
            try:
                self._scheme.units[name] = unit.over(self.time)
            except ValueError as error:
                raise wrong(str(error), "units", name) from None
        for name, entry in self.structures.items():
            self._check_function(name, "structures", name)
            self._scheme.structures[name] = Structure.series(_structure(entry, self.units, "structures", name))
            try:
                self._scheme.structures[name].repeated()
            except ValueError as error:
                raise wrong(str(error), "structures", name) from None
        return self

    def _check_function(self, name: str, *place: str | int) -> None:
        if name not in self.functions:
            raise wrong(f'there is no function "{name}"; {suggest(name, self.functions)}', *place)


class _Element(_Failing):
    loss: _Amount
    cost: Positive = 1
    standby: Standby | None = None
    spares: _Spares = 0
    max_spares: _Spares | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _one_of(self, *_RATE_KEYS)
        return self


class _RiskFile(Settings):
    time: Annotated[Positive, Field(lt=1e100)]
    allowed_risk: _Amount | None = None
    standby: Standby = "hot"
    max_spares: _Spares = USUAL_MAX_SPARES
    p_min: _Share = 0.95
    least_fall: _Share = 0.1
    elements: Annotated[dict[Name, _Element], Field(min_length=1)]
    _question: RiskQuestion

    @model_validator(mode="after")
    def _join(self) -> Self:
        elements = {}
        for name, each in self.elements.items():
            most = self.max_spares if each.max_spares is None else each.max_spares
            if each.spares > most:
                raise wrong(f"is over max_spares, {most}", "elements", name, "spares")
            standby = each.standby or self.standby
            elements[name] = Element(each._rate or 0, each.loss, each.cost, standby, each.spares, most)
        self._question = RiskQuestion(elements, self.time, self.allowed_risk, self.p_min, self.least_fall)
        return self


def load_functions(path: Path, rates: CauseRates | None = None) -> Scheme:
    return parse_settings(_FunctionsFile, read_file(path), str(path), {"rates": rates})._scheme


def load_risk(path: Path, rates: CauseRates | None = None) -> RiskQuestion:
    return parse_settings(_RiskFile, read_file(path), str(path), {"rates": rates})._question
