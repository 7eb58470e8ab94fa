"""The config's parameters and cuts, and what each parameter is made from."""

import graphlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from ...analysis import TEXTURE_PARAMETERS, CutRule
from ...analysis.formula import Formula
from ...analysis.regression.model import Kind, Model
from ...core.errors import InputError, suggest
from ...core.settings import Name, Number, Positive, Settings, wrong
from ...drivers.settings import beside_config
from .model_file import load_model

Statistic = Literal[
    "mean", "median", "min", "max", "rms", "std", "peak_to_peak", "kurtosis", "level_a", "level_z", "dominant_hz"
]
SPECTRAL = "level_a", "level_z", "dominant_hz"
CONDITIONS = "speed", "feed", "feed_rate"  # an agent's factors, in rev/min, mm/rev and mm/min

_Seconds = Annotated[Number, Field(ge=0.01, le=600)]
_SOURCES = "column", "channel", "formula", "stylus"


class CutSettings(Settings):
    channel: Name
    above: Positive | None = None
    below: Positive | None = None
    pause_s: _Seconds = CutRule.pause_s
    min_s: _Seconds = CutRule.min_s
    max_s: _Seconds = CutRule.max_s
    trim: Annotated[Number, Field(ge=0, lt=0.5)] = CutRule.trim

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.below and self.below > (self.above or 0):
            raise wrong("needs an `above` that is at least as high", "below")
        if self.min_s > self.max_s:
            raise wrong("must not be over max_s", "min_s")
        return self

    @property
    def rule(self) -> CutRule:
        return CutRule(**self.model_dump(exclude={"channel"}))


def _check_formula(text: str) -> str:
    if not Formula(text).names:
        raise ValueError("names no channel, parameter or column")
    return text


class ParameterSettings(Settings):
    lower: Number | None = None
    upper: Number | None = None
    p_min: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    unit: str = ""
    usage: Name | None = None
    horizon: Annotated[Number, Field(ge=0)] | None = None
    reset_on: Name | None = None
    measured_before_gauge: Annotated[bool, Field(strict=True)] = False

    tool: Annotated[Name, BeforeValidator(lambda tool: str(tool) if type(tool) is int else tool)] | None = None
    machine: Name | None = None
    join_on: Name | None = None
    in_order: Annotated[bool, Field(strict=True)] = False
    delay_s: Annotated[Number, Field(ge=0, le=1e7)] = 0

    column: Name | None = None
    channel: Name | None = None
    formula: Annotated[str, AfterValidator(_check_formula)] | None = None
    stylus: Name | None = None

    statistic: Statistic = "mean"
    band_hz: tuple[Number, Number] | None = None
    window_s: _Seconds = 1
    cut: Name | None = None
    tare: Annotated[bool, Field(strict=True)] = False

    factors: tuple[Name, ...] = ()
    model: Kind = "linear"
    model_file: str | None = None
    saved_model: Model | None = None
    size: Annotated[bool, Field(strict=True)] | None = None

    texture: str | None = None
    cutoff_mm: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_model(cls, table: Any, info: ValidationInfo) -> Any:
        """The model goes into the config itself, and so into each session, which then replays without the file."""
        if not isinstance(table, dict) or not isinstance(table.get("model_file"), str) or "saved_model" in table:
            return table
        try:
            saved = load_model(beside_config(Path(table["model_file"]), info))
        except InputError as error:
            raise wrong(str(error), "model_file") from None
        model = saved.model
        if not saved.usable:
            raise wrong("that fit was found unusable; name the factors instead, to start from nothing", "model_file")
        if () not in model.form.terms:
            raise wrong("the daemon needs a model with an intercept", "model_file")
        own = {"factors": [factor.name for factor in model.form.factors], "model": model.form.kind}
        for key in own.keys() & table.keys():
            if (sorted if key == "factors" else str)(table[key]) != (sorted if key == "factors" else str)(own[key]):
                raise wrong(f"the saved model has {own[key]}", key)
        return {**table, **own, "saved_model": model}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model != "linear" and not self.factors:
            raise wrong("needs factors", "model")
        if len(set(self.factors)) < len(self.factors) or len(self.factors) > 10:
            raise wrong("should be up to ten different columns", "factors")
        if self.model == "power" and self.limits[1] <= 0:
            raise wrong("must be over 0 for a power model", "upper")
        if self.size and (None in (self.lower, self.upper) or self.model == "power"):
            raise wrong("needs both limits, and a model that is not a power", "size")
        if self.limits[0] >= self.limits[1]:
            raise wrong(f"must be under upper, which is {self.upper:g}", "lower")
        if len(sources := [key for key in _SOURCES if getattr(self, key)]) > 1:
            raise wrong(f"a parameter has one source, and this one has {sources[0]} too", sources[1])
        if self.band_hz and not (self.statistic in SPECTRAL and 0 <= self.band_hz[0] < self.band_hz[1]):
            raise wrong(f"should be [lowest, highest], with the statistic {' or '.join(SPECTRAL)}", "band_hz")
        needs = {"tare": "cut", "texture": "stylus", "cutoff_mm": "stylus"}
        for key, needed in needs.items():
            if getattr(self, key) and not getattr(self, needed):
                raise wrong(f"needs {needed}", key)
        if self.measured_before_gauge and not (self.context_columns or self.is_joined):
            raise wrong("needs usage, reset_on, factors or tool", "measured_before_gauge")
        ways = [key for key in ("join_on", "in_order", "delay_s") if getattr(self, key)]
        if ways and not self.is_joined:
            raise wrong("needs tool or machine", ways[0])
        if len(ways) > 1:
            raise wrong(f"a measurement is joined to its part in one way, and this one has {ways[0]} too", ways[1])
        return self

    @property
    def is_joined(self) -> bool:
        """Whether its runs, usage and factors come from the parts of a machine."""
        return bool(self.tool or self.machine)

    def takes(self, factors: Mapping[str, float]) -> bool:
        """Whether its model can be given these values of the factors."""
        return len(factors) == len(self.factors) and not (self.model == "power" and min(factors.values()) <= 0)

    @property
    def limits(self) -> tuple[float, float]:
        return -math.inf if self.lower is None else self.lower, math.inf if self.upper is None else self.upper

    @property
    def is_judged(self) -> bool:
        return self.lower is not None or self.upper is not None

    @property
    def usage_unit(self) -> str:
        return self.usage or ("window" if self.channel and not self.cut else "part")

    @property
    def is_size(self) -> bool:
        """Whether an offset can correct it."""
        return None not in (self.lower, self.upper) and self.model != "power" and self.size is not False

    @property
    def context_columns(self) -> dict[str, str]:
        """The columns that say which part a value belongs to and how it was cut, with the key that names each."""
        keys = {self.usage: "usage", self.reset_on: "reset_on", **dict.fromkeys(self.factors, "factors")}
        return {column: key for column, key in keys.items() if column}


@dataclass(frozen=True)
class Source:
    """A parameter is a formula, if only of one name, or else comes from a stylus. `key` is the one that says so."""

    key: str
    formula: Formula | None = None
    channels: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()


def sources_of(
    parameters: Mapping[str, ParameterSettings], channels: Collection[str], columns: Collection[str]
) -> dict[str, Source]:
    """In an order in which each parameter comes after those that it is made from."""
    sources = {}
    for name, settings in parameters.items():
        if settings.stylus:
            if (texture := settings.texture or name) not in TEXTURE_PARAMETERS:
                message = f'"{texture}" is no parameter of texture; {suggest(texture, TEXTURE_PARAMETERS)}'
                raise wrong(message, "parameters", name, "texture")
            sources[name] = Source("stylus")
        elif settings.formula:
            formula = Formula(settings.formula)
            sampled = tuple(each for each in formula.names if each in channels)
            others = tuple(each for each in formula.names if each in parameters and each not in (name, *sampled))
            rest = tuple(each for each in formula.names if each not in (*sampled, *others))
            sources[name] = Source("formula", formula, sampled, others, rest)
        elif settings.channel or (not settings.column and (settings.cut or (name in channels and name not in columns))):
            sources[name] = Source(
                "channel", Formula.of(settings.channel or name), channels=(settings.channel or name,)
            )
        else:
            sources[name] = Source("column", Formula.of(settings.column or name), columns=(settings.column or name,))
    try:
        order = graphlib.TopologicalSorter({name: source.parameters for name, source in sources.items()}).static_order()
        return {name: sources[name] for name in order}
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise wrong(f"goes round in a circle: {' → '.join(circle)}", "parameters", circle[0], "formula") from None
