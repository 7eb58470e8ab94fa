"""Reads a stage of production from its TOML file, or makes one from a failure log (docs/failures.md)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from ...analysis.reliability.distributions.times import Erlang, Fixed, Gamma, Law, LogNormalTime, Weibull
from ...analysis.reliability.failure_log import FailureLog, FailureSeries
from ...analysis.reliability.stage import FailureMode, Stage, stage_of_log
from ...core.errors import InputError, suggest
from ...core.files import read_file
from ...core.settings import Number, Positive, Settings, Whole, parse_settings, wrong
from ...core.text import parse_number, quoted
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from .durations import parse_hours
from .failure_table import read_failure_log

_SMALLEST = 1e-12
"""The least time in hours, or rate per hour. It is far under any real one, and keeps the arithmetic in range."""

_LARGEST = 1e12
"""The greatest, likewise."""

_SHARE_ROUNDING = 0.0011
"""Shares that add up to within this of 1, as three of 0.333 do, are scaled so that they add up exactly."""


def _in_hours(value: object) -> object:
    """Reads a time with its unit, as "45 s". A bare number is in hours already."""
    return parse_hours(value) if isinstance(value, str) else value


_Magnitude = Annotated[Positive, Field(ge=_SMALLEST, le=_LARGEST)]
_Hours = Annotated[_Magnitude, BeforeValidator(_in_hours)]
_HoursOrZero = Annotated[Number, Field(ge=0, le=_LARGEST), BeforeValidator(_in_hours)]
_Share = Annotated[Number, Field(ge=0, le=1)]


@dataclass(frozen=True)
class StageQuestion:
    """A stage, and what is asked about it. All times are in hours."""

    stage: Stage

    at: tuple[float, ...] = ()
    """The times within which the probability of ending a cycle is wanted."""

    batch: int | None = None
    """The number of parts in a batch that is to be timed."""

    deadline: float | None = None
    """For that batch."""


@dataclass(frozen=True)
class _Loading:
    """What a stage's file needs in order to read the other files that it names."""

    path: Path

    later_stages: tuple[Path, ...]
    """The files of the stages that led to this one, by naming an earlier stage as their service."""

    form: TableOptions

    best_laws: bool
    """Whether a failure log is fitted by any distribution, and not only by Erlang's."""


class _Distribution(Settings):
    """The distribution of a time. Only certain sets of these keys go together, which `build` checks."""

    rates: Annotated[list[_Magnitude], Field(min_length=1)] | None = None
    mean: _Hours | None = None
    order: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    fixed: _Hours | None = None
    law: Literal["weibull", "gamma", "lognormal"] | None = None
    shape: Annotated[Positive, Field(ge=0.1)] | None = None
    scale: _Hours | None = None
    median: _Hours | None = None
    sigma: Annotated[Positive, Field(le=5)] | None = None

    stage: str | None = None
    """The file of an earlier stage, whose cycle time is this one's service time."""

    name: str | None = None
    """One of those under [laws]."""

    @model_validator(mode="before")
    @classmethod
    def _expand_short_forms(cls, value: Any) -> Any:
        """Takes a bare word as a name, and any other bare value as a fixed time."""
        if isinstance(value, dict):
            return value
        if isinstance(value, str) and value[:1].isalpha():
            return {"name": value}
        return {"fixed": value}

    def build(self, named: Mapping[str, Law], *key_path: str) -> Law:
        """Makes the distribution. `key_path` is where this table is in the file, for errors."""
        match self.model_dump(exclude_none=True):
            case {"rates": rates, **others} if not others:
                return Erlang(tuple(rates))
            case {"mean": mean, **others} if others.keys() <= {"order"}:
                return Erlang.of_mean(mean, self.order or 1)
            case {"fixed": hours, **others} if not others:
                return Fixed(hours)
            case {"law": "weibull", "shape": shape, "scale": scale, **others} if not others:
                return Weibull(shape, scale)
            case {"law": "gamma", "shape": shape, "scale": scale, **others} if not others:
                return Gamma(shape, scale)
            case {"law": "lognormal", "median": median, "sigma": sigma, **others} if not others:
                return LogNormalTime(median, sigma)
            case {"name": name, **others} if not others:
                if name not in named:
                    raise wrong(f"{quoted(name)} is not defined under [laws]; {suggest(name, named)}", *key_path)
                return named[name]
        raise wrong(
            'give one of: rates; mean and order; fixed; law = "weibull" or "gamma" with shape and scale; '
            'law = "lognormal" with median and sigma; or, for the service alone, stage',
            *key_path,
        )


class _FailureModeTable(Settings):
    """One table under [failures]."""

    share: _Share
    """Of all failures."""

    repair: _Distribution

    scrap: _Share = 0
    """How often this failure spoils the part."""


class _BatchTable(Settings):
    """The table [batch]."""

    parts: Annotated[Whole, Field(ge=1, le=10**8)]
    deadline: _Hours | None = None


class _StageFile(Settings):
    """A stage's file. The stage is built while the file is validated, so that each error gets its line."""

    at: list[_HoursOrZero] = Field(default_factory=list)
    service: _Distribution
    uptime: _Distribution | None = None
    failures: dict[str, _FailureModeTable] = Field(default_factory=dict)

    log: str | None = None
    """A failure table, from which `uptime` and `failures` are fitted."""

    laws: dict[str, _Distribution] = Field(default_factory=dict)
    """Distributions that the rest of the file refers to by name."""

    batch: _BatchTable | None = None
    _stage: Stage

    @model_validator(mode="after")
    def _build_stage(self, info: ValidationInfo) -> Self:
        loading: _Loading = (info.context or {})["loading"]
        named: dict[str, Law] = {}
        for name, distribution in self.laws.items():
            named[name] = distribution.build(named, "laws", name)
        service = self._service(named, loading)
        if self.log is None:
            self._stage = self._described_stage(service, named)
        elif self.uptime or self.failures:
            raise wrong("takes the place of uptime and [failures]; give one or the other", "log")
        else:
            log = read_failure_log(loading.path.parent / self.log, loading.form)
            self._stage = stage_of_log(log, service, loading.best_laws)
        return self

    def _service(self, named: Mapping[str, Law], loading: _Loading) -> Law | Stage:
        """Gives the distribution of the service time, or the earlier stage that stands for it."""
        if self.service.stage is None or self.service.model_fields_set != {"stage"}:
            return self.service.build(named, "service")
        earlier = loading.path.parent / self.service.stage
        chain = (*loading.later_stages, loading.path)
        if earlier.resolve() in [path.resolve() for path in chain]:
            raise wrong("a stage cannot come before itself", "service", "stage")
        return load_stage(earlier, loading.form, loading.best_laws, chain).stage

    def _described_stage(self, service: Law | Stage, named: Mapping[str, Law]) -> Stage:
        """Makes the stage from the file's own `uptime` and `failures`."""
        if not self.uptime:
            raise wrong("is missing", "uptime")
        if not self.failures:
            raise wrong("is missing", "failures")
        uptime = self.uptime.build(named, "uptime")
        total_share = sum(table.share for table in self.failures.values())
        is_rounded = abs(total_share - 1) < _SHARE_ROUNDING
        modes = {}
        for name, table in self.failures.items():
            share = table.share / total_share if is_rounded else table.share
            modes[name] = FailureMode(share, table.repair.build(named, "failures", name, "repair"), table.scrap)
        try:
            return Stage(service, uptime, modes)
        except ValueError as error:
            raise wrong(str(error), "failures") from None


def load_stage(
    path: Path, form: TableOptions = NO_OPTIONS, best_laws: bool = False, later: tuple[Path, ...] = ()
) -> StageQuestion:
    """Reads a stage's file. `later` are the files of the stages that led to it, which it must not name in turn."""
    context = {"loading": _Loading(path, later, form, best_laws)}
    file = parse_settings(_StageFile, read_file(path), str(path), context)
    if file.batch is None:
        return StageQuestion(file._stage, tuple(file.at))
    return StageQuestion(file._stage, tuple(file.at), file.batch.parts, file.batch.deadline)


def is_stage_file(name: Path | str) -> bool:
    return str(name).casefold().endswith(".toml")


def option_hours(option: str, text: str) -> float:
    """Reads an option's length of time in hours, and names the option if it is wrong."""
    try:
        hours = parse_hours(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    if not _SMALLEST <= hours <= _LARGEST:
        raise InputError(f"{option}: must be over 0 and under 1e12 h")
    return hours


def stage_question(
    source: Path | FailureLog | FailureSeries,
    service: str | None,
    scrap: list[str],
    best_laws: bool,
    form: TableOptions,
) -> StageQuestion:
    """Makes the question of `dopusk cell cycle-time` from a stage's file or a log, and the options that amend it.

    `service` is a time or an earlier stage's file. Each of `scrap` is CAUSE=SHARE, or a cause alone for a share of 1.
    """
    given_service = None if service is None else _service_option(service, best_laws, form)
    if isinstance(source, Path):
        question = load_stage(source, form, best_laws)
    elif given_service is None:
        raise InputError("a failure log does not say how long a part takes: add --service, as --service 45s")
    else:
        question = StageQuestion(stage_of_log(source, given_service, best_laws))
    modes = _with_scrap(question.stage.failures, scrap)
    return replace(question, stage=Stage(given_service or question.stage.service, question.stage.uptime, modes))


def _service_option(text: str, best_laws: bool, form: TableOptions) -> Law | Stage:
    if is_stage_file(text):
        return load_stage(Path(text), form, best_laws).stage
    return Fixed(option_hours("--service", text))


def _with_scrap(modes: Mapping[str, FailureMode], options: list[str]) -> dict[str, FailureMode]:
    """Sets how often each cause that a --scrap names spoils the part."""
    amended = dict(modes)
    for option in options:
        if "=" in option:
            cause, _, share_text = option.rpartition("=")
            share = parse_number(share_text)
        else:
            cause = option
            share = 1.0
        if cause not in amended:
            raise InputError(f"--scrap: {quoted(cause)} is not a cause of failure; {suggest(cause, amended)}")
        if share is None or not 0 <= share <= 1:
            raise InputError(f"--scrap {quoted(option)}: the share must be from 0 to 1")
        amended[cause] = replace(amended[cause], scrap=share)
    return amended
