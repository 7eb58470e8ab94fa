"""A study from its TOML file, or from one saved model (docs/experiments.md)."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from ...analysis.doe.scatter import LogNormal, Observed, Setting, Uniform
from ...analysis.doe.study import (
    Correlation,
    Requirement,
    Study,
    relative_tolerance,
    residual_correlations,
    with_factors_renamed,
)
from ...analysis.formula import Formula
from ...analysis.prognostics.drift import Normal
from ...analysis.tolerance import Tolerance
from ...core.errors import InputError, suggest
from ...core.files import read_file
from ...core.settings import Name, Number, Settings, parse_settings, wrong
from ...core.text import parse_number, quoted
from ...daemon.config.model_file import ModelFile, load_model
from ...protocols.factors import parse_call, parse_range
from .table_files import load_table

Share = Annotated[Number, Field(gt=0, lt=1)]


@dataclass(frozen=True)
class Question:
    study: Study
    settings: dict[str, Setting]
    vary: dict[str, tuple[float, float] | None]
    output: Formula | None


def parse_setting(text: str, folder: Path) -> Setting:
    if (number := parse_number(text)) is not None:
        return number
    kind, arguments = parse_call(text)
    numbers = [parse_number(each) for each in arguments]
    match kind, numbers:
        case "normal", [float(mean), float(sd)] if sd > 0:
            return Normal(mean, sd)
        case "uniform", [float(lowest), float(highest)] if lowest < highest:
            return Uniform(lowest, highest)
        case "lognormal", [float(median), float(sigma)] if median > 0 and sigma > 0:
            return LogNormal(median, sigma)
        case "observed", [None, _]:
            path = folder / arguments[0]
            table = load_table(path, wanted=arguments[1:])
            if not (values := table.numbers([table.index(arguments[1])])[1][0].tolist()):
                raise InputError(f"{path}: column {arguments[1]} has no values")
            return Observed(tuple(values))
        case "observed", _ if None not in numbers:
            return Observed(tuple(each for each in numbers if each is not None))
    raise ValueError(
        f"{quoted(text)} should be a number, normal(mean, sd), uniform(lowest, highest), lognormal(median, sigma), "
        "observed(a, b, …) or observed(file.csv, column), with a spread over 0"
    )


def tolerance_of(
    lower: float | None, upper: float | None, nominal: float | None, delta: float | None
) -> Tolerance | None:
    if nominal is None and delta is None:
        if lower is None and upper is None:
            return None
        return Tolerance(-math.inf if lower is None else lower, math.inf if upper is None else upper)
    if not nominal or delta is None or lower is not None or upper is not None:
        raise ValueError("give either lower and upper limits, or delta with a nominal that is not 0")
    if not 0 < delta < 1:
        raise ValueError("delta is a share of the nominal, between 0 and 1: write 0.1 for 10 %")
    return relative_tolerance(nominal, delta)


def _setting(value: Any, info: ValidationInfo) -> Setting:
    return parse_setting(str(value), (info.context or {})["folder"])


GivenSetting = Annotated[Any, PlainValidator(_setting)]


class Limits(Settings):
    lower: Number | None = None
    upper: Number | None = None
    nominal: Number | None = None
    delta: Number | None = None
    p_min: Share | None = None


class _Parameter(Limits):
    model: str
    factors: dict[str, Name] = Field(default_factory=dict)
    correlation: dict[str, Annotated[Number, Field(ge=-1, le=1)]] = Field(default_factory=dict)


class _Optimise(Settings):
    vary: list[Annotated[Any, PlainValidator(lambda text: parse_range(str(text)))]] = Field(default_factory=list)
    output: Annotated[str, AfterValidator(lambda text: Formula(text) and text)] | None = None


class _StudyFile(Settings):
    p_min: Share = 0.95
    joint_p_min: Share | None = None
    settings: dict[str, GivenSetting] = Field(default_factory=dict)
    parameters: Annotated[dict[Name, _Parameter], Field(min_length=1)]
    optimise: _Optimise = _Optimise()
    _study: Study

    @model_validator(mode="after")
    def _join_models(self, info: ValidationInfo) -> Self:
        requirements = [self._requirement(name, (info.context or {})["folder"]) for name in self.parameters]
        used = {factor.name for each in requirements for factor in each.factors}
        for each in requirements:
            if not each.tolerance and each.name not in used:
                raise wrong("needs a limit, unless a later operation has it as a factor", "parameters", each.name)
        given = self._correlations()
        estimated = {frozenset(each.between): each for each in residual_correlations(requirements)}
        self._study = Study(requirements, list((estimated | given).values()), self.joint_p_min)
        if given and np.linalg.eigvalsh(self._study.correlation_matrix())[0] < -0.01:
            raise wrong("these correlations cannot all hold; one that is not known counts as 0", "parameters")
        self._study.in_order()
        known = self._study.tested_ranges()
        for name in self.settings.keys() - known:
            raise wrong(f"is not a factor that can be set; {suggest(name, known)}", "settings", name)
        return self

    def _requirement(self, name: str, folder: Path) -> Requirement:
        table = self.parameters[name]
        try:
            tolerance = tolerance_of(table.lower, table.upper, table.nominal, table.delta)
            saved = load_model(folder / table.model)
        except ValueError as error:
            raise wrong(str(error), "parameters", name) from None
        known = [each.name for each in saved.model.form.factors]
        for factor in table.factors.keys() - known:
            raise wrong(
                f"the model has no such factor; {suggest(factor, known)}", "parameters", name, "factors", factor
            )
        if len({table.factors.get(factor, factor) for factor in known}) < len(known):
            raise wrong("two factors would have one name", "parameters", name, "factors")
        model = with_factors_renamed(saved.model, table.factors)
        p_min = table.p_min or self.p_min
        return Requirement(name, model, tolerance, p_min, table.nominal, saved.residuals, cautions_of(saved))

    def _correlations(self) -> dict[frozenset[str], Correlation]:
        given = {}
        for name, table in self.parameters.items():
            for other, value in table.correlation.items():
                place, others = ("parameters", name, "correlation", other), self.parameters.keys() - {name}
                if other not in others:
                    raise wrong(f"is not another parameter; {suggest(other, sorted(others))}", *place)
                if given.setdefault(frozenset((name, other)), Correlation((name, other), value)).value != value:
                    raise wrong(f"differs from the one under {other}", *place)
        return given


def load_study(path: Path) -> Question:
    file = parse_settings(_StudyFile, read_file(path), str(path), {"folder": path.parent})
    output = Formula(file.optimise.output) if file.optimise.output else None
    return Question(file._study, file.settings, dict(file.optimise.vary), output)


def study_of_model(path: Path, tolerance: Tolerance, p_min: float, nominal: float | None) -> Question:
    saved = load_model(path)
    requirement = Requirement(saved.model.response, saved.model, tolerance, p_min, nominal, cautions=cautions_of(saved))
    return Question(Study([requirement]), {}, {}, None)


def cautions_of(saved: ModelFile) -> tuple[str, ...]:
    cautions = [] if saved.usable else ["its fit found no usable model, so do not trust the effect of the settings."]
    if saved.readings_per_run > 1:
        cautions.append(f"P is for the mean of {saved.readings_per_run:.3g} readings; a single one scatters more.")
    return tuple(cautions)
