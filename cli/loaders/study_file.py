"""Reads a study from its TOML file, or makes one of a single saved model (docs/experiments.md)."""

import math
from collections.abc import Sequence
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

DEFAULT_P_MIN = 0.95
"""The least acceptable probability of a good part, where the user gives none."""

_LOWEST_EIGENVALUE = -0.01
"""A correlation matrix has no negative eigenvalue. This much is let pass, since users round their correlations."""

Probability = Annotated[Number, Field(gt=0, lt=1)]


@dataclass(frozen=True)
class Question:
    """A study, and what `judge` or `optimise` is asked about it."""

    study: Study
    settings: dict[str, Setting]

    vary: dict[str, tuple[float, float] | None]
    """The factors that `optimise` varies, each with its range, or with None for the tested one."""

    output: Formula | None
    """What `optimise` maximises. None is the product of the varied factors."""


def parse_setting(text: str, folder: Path) -> Setting:
    """Reads a factor's setting: a number, or how it varies from part to part. A table is looked for in `folder`."""
    number = parse_number(text)
    if number is not None:
        return number
    kind, arguments = parse_call(text)
    numbers = [parse_number(argument) for argument in arguments]
    match kind, numbers:
        case "normal", [float(mean), float(sd)] if sd > 0:
            return Normal(mean, sd)
        case "uniform", [float(lowest), float(highest)] if lowest < highest:
            return Uniform(lowest, highest)
        case "lognormal", [float(median), float(sigma)] if median > 0 and sigma > 0:
            return LogNormal(median, sigma)
        case "observed", [None, _]:
            file_name, column = arguments
            return _observed_column(folder / file_name, column)
        case "observed", _ if None not in numbers:
            return Observed(tuple(each for each in numbers if each is not None))
    raise ValueError(
        f"{quoted(text)} should be a number, normal(mean, sd), uniform(lowest, highest), lognormal(median, sigma), "
        "observed(a, b, …) or observed(file.csv, column), with a spread over 0"
    )


def _observed_column(path: Path, column: str) -> Observed:
    table = load_table(path, wanted=[column])
    lines, (values,) = table.numbers([table.index(column)])
    if not lines:
        raise InputError(f"{path}: column {column} has no values")
    return Observed(tuple(values.tolist()))


def tolerance_of(
    lower: float | None, upper: float | None, nominal: float | None, delta: float | None
) -> Tolerance | None:
    """Makes a tolerance from its limits, or as nominal ± delta × nominal. It is None if nothing is given."""
    has_limits = lower is not None or upper is not None
    if nominal is None and delta is None:
        if not has_limits:
            return None
        return Tolerance(-math.inf if lower is None else lower, math.inf if upper is None else upper)
    if has_limits or not nominal or delta is None:
        raise ValueError("give either lower and upper limits, or delta with a nominal that is not 0")
    if not 0 < delta < 1:
        raise ValueError("delta is a share of the nominal, between 0 and 1: write 0.1 for 10 %")
    return relative_tolerance(nominal, delta)


def _validate_setting(value: Any, info: ValidationInfo) -> Setting:
    return parse_setting(str(value), (info.context or {})["folder"])


def _validate_range(value: Any) -> object:
    return parse_range(str(value))


def _validate_formula(text: str) -> str:
    Formula(text)  # raises if it is wrong
    return text


GivenSetting = Annotated[Any, PlainValidator(_validate_setting)]
"""A `Setting` as a file gives it. The context of the validation must have the file's "folder"."""


class Limits(Settings):
    """The keys that say what is required of a parameter, in a study and in a campaign alike."""

    lower: Number | None = None
    upper: Number | None = None
    nominal: Number | None = None

    delta: Number | None = None
    """Half the tolerance, as a share of the nominal."""

    p_min: Probability | None = None


class _ParameterTable(Limits):
    """One table under [parameters]."""

    model: str
    """The file of a saved model."""

    factors: dict[str, Name] = Field(default_factory=dict)
    """New names for the model's factors. One that gets a parameter's name takes that parameter's value."""

    correlation: dict[str, Annotated[Number, Field(ge=-1, le=1)]] = Field(default_factory=dict)
    """With each other parameter, about their models."""


class _OptimiseTable(Settings):
    """The table [optimise]."""

    vary: list[Annotated[Any, PlainValidator(_validate_range)]] = Field(default_factory=list)
    output: Annotated[str, AfterValidator(_validate_formula)] | None = None


class _StudyFile(Settings):
    """A study's file. The study is built while the file is validated, so that each error gets its line."""

    p_min: Probability = DEFAULT_P_MIN
    joint_p_min: Probability | None = None
    settings: dict[str, GivenSetting] = Field(default_factory=dict)
    parameters: Annotated[dict[Name, _ParameterTable], Field(min_length=1)]
    optimise: _OptimiseTable = _OptimiseTable()
    _study: Study

    @model_validator(mode="after")
    def _build_study(self, info: ValidationInfo) -> Self:
        folder = (info.context or {})["folder"]
        requirements = [self._requirement(name, folder) for name in self.parameters]
        _check_all_are_needed(requirements)

        given = self._given_correlations()
        estimated = {frozenset(each.between): each for each in residual_correlations(requirements)}
        study = Study(requirements, list((estimated | given).values()), self.joint_p_min)
        if given and np.linalg.eigvalsh(study.correlation_matrix())[0] < _LOWEST_EIGENVALUE:
            raise wrong("these correlations cannot all hold; one that is not known counts as 0", "parameters")
        study.in_order()  # raises if the parameters depend on each other in a circle

        settable = study.tested_ranges()
        for name in self.settings:
            if name not in settable:
                raise wrong(f"is not a factor that can be set; {suggest(name, settable)}", "settings", name)
        self._study = study
        return self

    def _requirement(self, name: str, folder: Path) -> Requirement:
        """Loads a parameter's model, renames its factors, and joins it to the parameter's tolerance."""
        table = self.parameters[name]
        try:
            tolerance = tolerance_of(table.lower, table.upper, table.nominal, table.delta)
            saved = load_model(folder / table.model)
        except ValueError as error:
            raise wrong(str(error), "parameters", name) from None

        old_names = [factor.name for factor in saved.model.form.factors]
        for renamed in table.factors:
            if renamed not in old_names:
                message = f"the model has no such factor; {suggest(renamed, old_names)}"
                raise wrong(message, "parameters", name, "factors", renamed)
        new_names = {table.factors.get(old_name, old_name) for old_name in old_names}
        if len(new_names) < len(old_names):
            raise wrong("two factors would have one name", "parameters", name, "factors")

        model = with_factors_renamed(saved.model, table.factors)
        p_min = table.p_min or self.p_min
        return Requirement(name, model, tolerance, p_min, table.nominal, saved.residuals, cautions_of(saved))

    def _given_correlations(self) -> dict[frozenset[str], Correlation]:
        """Collects the file's correlations by their pairs. One may be given under both parameters, if alike."""
        given: dict[frozenset[str], Correlation] = {}
        for name, table in self.parameters.items():
            other_names = sorted(self.parameters.keys() - {name})
            for other, value in table.correlation.items():
                key_path = "parameters", name, "correlation", other
                if other not in other_names:
                    raise wrong(f"is not another parameter; {suggest(other, other_names)}", *key_path)
                first_given = given.setdefault(frozenset((name, other)), Correlation((name, other), value))
                if first_given.value != value:
                    raise wrong(f"differs from the one under {other}", *key_path)
        return given


def _check_all_are_needed(requirements: Sequence[Requirement]) -> None:
    """Refuses a parameter that is neither judged nor a factor of another."""
    factor_names = {factor.name for requirement in requirements for factor in requirement.factors}
    for requirement in requirements:
        if not requirement.tolerance and requirement.name not in factor_names:
            raise wrong("needs a limit, unless a later operation has it as a factor", "parameters", requirement.name)


def load_study(path: Path) -> Question:
    """Reads a study's file, and the models that it names."""
    file = parse_settings(_StudyFile, read_file(path), str(path), {"folder": path.parent})
    output = Formula(file.optimise.output) if file.optimise.output else None
    return Question(file._study, file.settings, dict(file.optimise.vary), output)


def study_of_model(path: Path, tolerance: Tolerance, p_min: float, nominal: float | None) -> Question:
    """Makes a study of one saved model, as yet with no settings."""
    saved = load_model(path)
    requirement = Requirement(saved.model.response, saved.model, tolerance, p_min, nominal, cautions=cautions_of(saved))
    return Question(Study([requirement]), settings={}, vary={}, output=None)


def cautions_of(saved: ModelFile) -> tuple[str, ...]:
    """Gives the warnings that every judgement by this model must carry."""
    cautions = []
    if not saved.usable:
        cautions.append("its fit found no usable model, so do not trust the effect of the settings.")
    if saved.readings_per_run > 1:
        cautions.append(f"P is for the mean of {saved.readings_per_run:.3g} readings; a single one scatters more.")
    return tuple(cautions)
