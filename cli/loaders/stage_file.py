"""A stage of production from its TOML file or from a failure log (docs/failures.md)."""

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
from ...protocols.tables.options import UNAIDED, TableOptions
from .durations import parse_hours
from .failure_table import read_failure_log

_InHours = BeforeValidator(lambda value: parse_hours(value) if isinstance(value, str) else value)
_Size = Annotated[Positive, Field(ge=1e-12, le=1e12)]
_Hours = Annotated[_Size, _InHours]
_Share = Annotated[Number, Field(ge=0, le=1)]


@dataclass(frozen=True)
class StageQuestion:
    stage: Stage
    at: tuple[float, ...] = ()
    batch: int | None = None
    deadline: float | None = None


class _Law(Settings):
    rates: Annotated[list[_Size], Field(min_length=1)] | None = None
    mean: _Hours | None = None
    order: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    fixed: _Hours | None = None
    law: Literal["weibull", "gamma", "lognormal"] | None = None
    shape: Annotated[Positive, Field(ge=0.1)] | None = None
    scale: _Hours | None = None
    median: _Hours | None = None
    sigma: Annotated[Positive, Field(le=5)] | None = None
    stage: str | None = None
    name: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_short_forms(cls, value: Any) -> Any:
        if isinstance(value, str) and value[:1].isalpha():
            return {"name": value}
        return value if isinstance(value, dict) else {"fixed": value}

    def built(self, known: Mapping[str, Law], *place: str) -> Law:
        match self.model_dump(exclude_none=True):
            case {"rates": rates, **others} if not others:
                return Erlang(tuple(rates))
            case {"mean": mean, **others} if others.keys() <= {"order"}:
                return Erlang.of_mean(mean, self.order or 1)
            case {"fixed": hours, **others} if not others:
                return Fixed(hours)
            case {"law": "weibull" | "gamma" as law, "shape": shape, "scale": scale, **others} if not others:
                return Weibull(shape, scale) if law == "weibull" else Gamma(shape, scale)
            case {"law": "lognormal", "median": median, "sigma": sigma, **others} if not others:
                return LogNormalTime(median, sigma)
            case {"name": name, **others} if not others:
                if name not in known:
                    raise wrong(f"{quoted(name)} is not defined under [laws]; {suggest(name, known)}", *place)
                return known[name]
        raise wrong(
            'give one of: rates; mean and order; fixed; law = "weibull" or "gamma" with shape and scale; '
            'law = "lognormal" with median and sigma; or, for the service alone, stage',
            *place,
        )


class _Mode(Settings):
    share: _Share
    repair: _Law
    scrap: _Share = 0


class _Batch(Settings):
    parts: Annotated[Whole, Field(ge=1, le=10**8)]
    deadline: _Hours | None = None


class _StageFile(Settings):
    at: list[Annotated[Number, Field(ge=0, le=1e12), _InHours]] = Field(default_factory=list)
    service: _Law
    uptime: _Law | None = None
    failures: dict[str, _Mode] = Field(default_factory=dict)
    log: str | None = None
    laws: dict[str, _Law] = Field(default_factory=dict)
    batch: _Batch | None = None
    _stage: Stage

    @model_validator(mode="after")
    def _build(self, info: ValidationInfo) -> Self:
        context, known = info.context or {}, {}
        paths = context["paths"]
        for name, law in self.laws.items():
            known[name] = law.built(known, "laws", name)
        if self.service.stage is not None and self.service.model_fields_set == {"stage"}:
            earlier = paths[-1].parent / self.service.stage
            if earlier.resolve() in [path.resolve() for path in paths]:
                raise wrong("a stage cannot come before itself", "service", "stage")
            service = load_stage(earlier, context["form"], context["best_laws"], paths).stage
        else:
            service = self.service.built(known, "service")
        if self.log is not None:
            if self.uptime or self.failures:
                raise wrong("takes the place of uptime and [failures]; give one or the other", "log")
            log = read_failure_log(paths[-1].parent / self.log, context["form"])
            self._stage = stage_of_log(log, service, context["best_laws"])
            return self
        if not self.uptime or not self.failures:
            raise wrong("is missing", "failures" if self.uptime else "uptime")
        uptime = self.uptime.built(known, "uptime")
        modes = {
            name: FailureMode(mode.share, mode.repair.built(known, "failures", name, "repair"), mode.scrap)
            for name, mode in self.failures.items()
        }
        if abs((total := sum(mode.share for mode in modes.values())) - 1) < 0.0011:  # as three shares of 0.333
            modes = {name: replace(mode, share=mode.share / total) for name, mode in modes.items()}
        try:
            self._stage = Stage(service, uptime, modes)
        except ValueError as error:
            raise wrong(str(error), "failures") from None
        return self


def load_stage(
    path: Path, form: TableOptions = UNAIDED, best_laws: bool = False, later: tuple[Path, ...] = ()
) -> StageQuestion:
    context = {"paths": (*later, path), "form": form, "best_laws": best_laws}
    file = parse_settings(_StageFile, read_file(path), str(path), context)
    parts, deadline = (file.batch.parts, file.batch.deadline) if file.batch else (None, None)
    return StageQuestion(file._stage, tuple(file.at), parts, deadline)


def is_stage_file(name: Path | str) -> bool:
    return str(name).casefold().endswith(".toml")


def option_hours(option: str, text: str) -> float:
    try:
        if not 1e-12 <= (hours := parse_hours(text)) <= 1e12:
            raise ValueError("must be over 0 and under 1e12 h")
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
    return hours


def stage_question(
    source: Path | FailureLog | FailureSeries,
    service: str | None,
    scrap: list[str],
    best_laws: bool,
    form: TableOptions,
) -> StageQuestion:
    """`source` is a stage's file or a log; `service` is a time or an earlier stage's file; `scrap` is CAUSE=SHARE."""
    law = None
    if service is not None and is_stage_file(service):
        law = load_stage(Path(service), form, best_laws).stage
    elif service is not None:
        law = Fixed(option_hours("--service", service))
    if isinstance(source, Path):
        question = load_stage(source, form, best_laws)
    elif law is None:
        raise InputError("a failure log does not say how long a part takes: add --service, as --service 45s")
    else:
        question = StageQuestion(stage_of_log(source, law, best_laws))
    modes = dict(question.stage.failures)
    for text in scrap:
        name, _, share = text.rpartition("=") if "=" in text else (text, "", "1")
        if name not in modes:
            raise InputError(f"--scrap: {quoted(name)} is not a cause of failure; {suggest(name, modes)}")
        if (number := parse_number(share)) is None or not 0 <= number <= 1:
            raise InputError(f"--scrap {quoted(text)}: the share must be from 0 to 1")
        modes[name] = replace(modes[name], scrap=number)
    return replace(question, stage=Stage(law or question.stage.service, question.stage.uptime, modes))
