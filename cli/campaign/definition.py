"""A campaign from its TOML file: a plan, the program for each of its rows, and what to fit (docs/diagnosis.md)."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from ...analysis import Tolerance
from ...core.errors import InputError, suggest
from ...core.files import read_file
from ...core.records import TRIAL_FIGURES
from ...core.settings import Settings, explain, parse_settings, wrong
from ...daemon.config.model import Config
from ...daemon.stand.dry_run import dry_run
from ...daemon.stand.programs import Program
from ...protocols.tables.options import UNAIDED, TableOptions
from ..loaders.study_file import GivenSetting, Limits, Share, tolerance_of
from .plan_table import PlanRow, PlanTable, read_plan

_SENSORS_FOR = {
    "friction": ("load", "friction"),
    "load": ("load",),
    "wear": ("approach",),
    "contact": ("load", "approach"),
    "temperature": ("temperature",),
}

_Mistake = tuple[str, str]


class Response(Limits):
    model: Literal["linear", "power", "interaction", "quadratic", "best"] = "best"
    factors: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    prune: Annotated[bool, Field(strict=True)] = False

    @property
    def tolerance(self) -> Tolerance | None:
        return tolerance_of(self.lower, self.upper, self.nominal, self.delta)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.tolerance and self.p_min:
            raise wrong("needs a limit: lower, upper or both", "p_min")
        return self


class CampaignFile(Settings):
    plan: str | None = None
    p_min: Share = 0.95
    joint_p_min: Share | None = None
    steps: Annotated[list[dict[str, Any]], Field(min_length=1)]
    responses: Annotated[dict[str, Response], Field(min_length=1)]
    settings: dict[str, GivenSetting] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.responses:
            if name not in TRIAL_FIGURES:
                raise wrong(f"the stand gives no such result; {suggest(name, TRIAL_FIGURES)}", "responses", name)
        return self


@dataclass(frozen=True)
class Campaign:
    """`programs` and `durations_s` are by run. `identity` changes with the plan and the steps, and with no more."""

    path: Path
    file: CampaignFile
    plan: PlanTable
    identity: str
    programs: dict[int, Program]
    durations_s: dict[int, float | None]

    @property
    def table_path(self) -> Path:
        return self.path.with_name(f"{self.path.stem}-results.csv")

    def model_path(self, response: str) -> Path:
        return self.path.with_name(f"{self.path.stem}-{response}.json")


def load_campaign(path: Path, config: Config, plan_path: Path | None = None, form: TableOptions = UNAIDED) -> Campaign:
    """Every row has passed its dry run."""
    file = parse_settings(CampaignFile, read_file(path), str(path), {"folder": path.parent})
    if not (plan_path := plan_path or (path.parent / file.plan if file.plan else None)):
        raise InputError(f"{path}: plan: is missing; name the CSV from `dopusk plan` there, or with --plan")
    named: dict[str, str] = {}
    _filled(file.steps, lambda name, key: named.setdefault(name, key))
    plan = read_plan(plan_path, named, form)
    if mistakes := [*_wrong_factors(file, plan, named), *_missing_sensors(file, config)]:
        raise InputError("\n".join(f"{path}: {key}: {message}" for key, message in mistakes))
    programs, durations_s = {}, {}
    for row in plan.rows:
        try:
            programs[row.run] = _program(file, row, path)
            durations_s[row.run] = dry_run(programs[row.run], config).duration_s
        except InputError as error:
            message = str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
            raise InputError(f"{message}\nThis is in {row}, {plan.path} line {row.line}.") from None
    rows = [[row.run, row.new_sample, row.settings] for row in plan.rows]
    steps = [program.model_dump(mode="json", exclude_defaults=True) for program in programs.values()]
    identity = hashlib.sha256(json.dumps([rows, steps], sort_keys=True).encode()).hexdigest()[:12]
    campaign = Campaign(path, file, plan, identity, programs, durations_s)
    if plan.path.resolve() == campaign.table_path.resolve():
        raise InputError(f"{plan.path}: the results would replace this plan; give it another name")
    return campaign


def _filled(value: Any, level_of: Callable[[str, str], Any], key: str = "steps") -> Any:
    """With `level_of(name, key)` in place of each string that stands for a number."""
    match value:
        case dict():
            return {name: _filled(each, level_of, f"{key}.{name}") for name, each in value.items()}
        case list():
            return [_filled(each, level_of, f"{key}.{at}") for at, each in enumerate(value, start=1)]
        case str() if not key.endswith(".until.channel"):
            return level_of(value, key)
    return value


def _program(file: CampaignFile, row: PlanRow, path: Path) -> Program:
    levels = {name: value if value % 1 else int(value) for name, value in row.settings.items()}
    try:
        return Program.model_validate({"steps": _filled(file.steps, lambda name, _: levels[name])})
    except ValidationError as error:
        raise InputError("\n".join(explain(each, "", str(path)) for each in error.errors())) from None


def _wrong_factors(file: CampaignFile, plan: PlanTable, named: dict[str, str]) -> Iterator[_Mistake]:
    asked = [(key, name) for name, key in named.items()] + [(f"settings.{name}", name) for name in file.settings]
    asked += [(f"responses.{key}.factors", name) for key, each in file.responses.items() for name in each.factors or ()]
    if unknown := [(key, name) for key, name in asked if name not in plan.centre]:
        yield from ((key, f'{plan.path} has no factor "{name}"; {suggest(name, plan.centre)}') for key, name in unknown)
        return
    if not plan.centre:
        yield "steps", f'no factor of {plan.path} is used; write its name in place of a number, as load_n = "load"'
    for name in plan.centre:
        pairs = itertools.pairwise(plan.rows)
        if name not in named and any(a.settings[name] != b.settings[name] and not b.new_sample for a, b in pairs):
            yield "steps", f'nothing sets the factor "{name}", and {plan.path} changes it without a new sample'


def _missing_sensors(file: CampaignFile, config: Config) -> Iterator[_Mistake]:
    present = config.stand.sensors if config.stand else {}
    for name in file.responses:
        needed = [role for word in name.split("_") for role in _SENSORS_FOR.get(word, ())]
        if absent := [role for role in needed if role not in present]:
            yield f"responses.{name}", f"needs {' and '.join(absent)} in the config's [stand]"
