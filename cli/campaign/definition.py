"""Reads a campaign's TOML file: a plan, the program for each of its rows, and what to fit (docs/diagnosis.md)."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator, Mapping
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
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from ..loaders.study_file import DEFAULT_P_MIN, GivenSetting, Limits, Probability, tolerance_of
from .plan_table import PlanRow, PlanTable, read_plan

_SENSORS_BY_WORD = {
    "friction": ("load", "friction"),
    "load": ("load",),
    "wear": ("approach",),
    "contact": ("load", "approach"),
    "temperature": ("temperature",),
}
"""The stand's sensors that a response needs, by a word in its name."""

_IDENTITY_DIGITS = 12
"""The length of a campaign's identity in hex digits. It only has to tell apart the campaigns of one stand."""


class Response(Limits):
    """One table under [responses]: a result of the stand, how it is fitted, and what is required of it."""

    model: Literal["linear", "power", "interaction", "quadratic", "best"] = "best"

    factors: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """By default, all of the plan's."""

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
    """A campaign's file, as it is written."""

    plan: str | None = None
    p_min: Probability = DEFAULT_P_MIN
    joint_p_min: Probability | None = None

    steps: Annotated[list[dict[str, Any]], Field(min_length=1)]
    """The steps of a stand's program, in which the name of a factor may stand for any number."""

    responses: Annotated[dict[str, Response], Field(min_length=1)]

    settings: dict[str, GivenSetting] = Field(default_factory=dict)
    """Where the responses are judged. A factor that is left out stands at the plan's centre."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.responses:
            if name not in TRIAL_FIGURES:
                raise wrong(f"the stand gives no such result; {suggest(name, TRIAL_FIGURES)}", "responses", name)
        return self


@dataclass(frozen=True)
class Campaign:
    """A campaign that is ready to run."""

    path: Path
    file: CampaignFile
    plan: PlanTable

    identity: str
    """Labels its trials in the journal. It changes with the plan and the steps, and with nothing else."""

    programs: dict[int, Program]
    """By the number of the run."""

    durations_s: dict[int, float | None]
    """By the number of the run. It is None for a program that lasts until some condition is met."""

    @property
    def table_path(self) -> Path:
        return results_path(self.path)

    def model_path(self, response: str) -> Path:
        return self.path.with_name(f"{self.path.stem}-{response}.json")


@dataclass(frozen=True)
class _Mistake:
    """Something that is wrong at a key of a campaign's file."""

    key: str
    message: str


def results_path(campaign_path: Path) -> Path:
    """Names the table of a campaign's results, which lies beside its file."""
    return campaign_path.with_name(f"{campaign_path.stem}-results.csv")


def read_campaign_file(path: Path) -> CampaignFile:
    """Reads a campaign's file alone, without its plan."""
    return parse_settings(CampaignFile, read_file(path), str(path), {"folder": path.parent})


def load_campaign(
    path: Path, config: Config, plan_path: Path | None = None, form: TableOptions = NO_OPTIONS
) -> Campaign:
    """Reads a campaign and its plan, and checks every row by a dry run on the stand that `config` describes."""
    file = read_campaign_file(path)
    if plan_path is None:
        if not file.plan:
            raise InputError(f"{path}: plan: is missing; name the CSV from `dopusk plan` there, or with --plan")
        plan_path = path.parent / file.plan
    step_factors = factors_in_steps(file)
    plan = read_plan(plan_path, step_factors, form)
    mistakes = [*_factor_mistakes(file, plan, step_factors), *_missing_sensors(file, config)]
    if mistakes:
        raise InputError("\n".join(f"{path}: {mistake.key}: {mistake.message}" for mistake in mistakes))

    programs = {}
    durations_s = {}
    for row in plan.rows:
        try:
            programs[row.run] = _program(file, row, path)
            durations_s[row.run] = dry_run(programs[row.run], config).duration_s
        except InputError as error:
            message = str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
            raise InputError(f"{message}\nThis is in {row}, {plan.path} line {row.line}.") from None

    if plan.path.resolve() == results_path(path).resolve():
        raise InputError(f"{plan.path}: the results would replace this plan; give it another name")
    return Campaign(path, file, plan, _identity(plan, programs), programs, durations_s)


def factors_in_steps(file: CampaignFile) -> dict[str, str]:
    """Finds the names that stand for numbers in the steps, each with the first key at which it does."""
    first_keys: dict[str, str] = {}
    _substitute(file.steps, "steps", first_keys.setdefault)
    return first_keys


def _substitute(value: Any, key: str, replacement: Callable[[str, str], Any]) -> Any:
    """Copies the steps, or a part of them at `key`, with `replacement(name, key)` in place of each factor's name.

    Every string is such a name, except the channel that a step waits on.
    """
    match value:
        case dict():
            return {name: _substitute(each, f"{key}.{name}", replacement) for name, each in value.items()}
        case list():
            return [_substitute(each, f"{key}.{number}", replacement) for number, each in enumerate(value, start=1)]
        case str() if not key.endswith(".until.channel"):
            return replacement(value, key)
    return value


def _program(file: CampaignFile, row: PlanRow, path: Path) -> Program:
    """Fills a row's levels into the steps. A whole level goes in as an integer, since it may be a count."""
    levels = {name: level if level % 1 else int(level) for name, level in row.settings.items()}
    steps = _substitute(file.steps, "steps", lambda name, _key: levels[name])
    try:
        return Program.model_validate({"steps": steps})
    except ValidationError as error:
        raise InputError("\n".join(explain(each, "", str(path)) for each in error.errors())) from None


def _identity(plan: PlanTable, programs: Mapping[int, Program]) -> str:
    """Digests all that decides what the stand does, so that responses and limits can change before a --resume."""
    rows = [[row.run, row.new_sample, row.settings] for row in plan.rows]
    steps = [program.model_dump(mode="json", exclude_defaults=True) for program in programs.values()]
    description = json.dumps([rows, steps], sort_keys=True)
    return hashlib.sha256(description.encode()).hexdigest()[:_IDENTITY_DIGITS]


def _factor_mistakes(file: CampaignFile, plan: PlanTable, step_factors: Mapping[str, str]) -> list[_Mistake]:
    """Finds factors that the plan lacks, or if there are none, factors of the plan that nothing would set."""
    return list(_unknown_factors(file, plan, step_factors)) or list(_unset_factors(plan, step_factors))


def _unknown_factors(file: CampaignFile, plan: PlanTable, step_factors: Mapping[str, str]) -> Iterator[_Mistake]:
    names_and_keys = list(step_factors.items())
    names_and_keys += [(name, f"settings.{name}") for name in file.settings]
    for response_name, response in file.responses.items():
        names_and_keys += [(name, f"responses.{response_name}.factors") for name in response.factors or ()]
    for name, key in names_and_keys:
        if name not in plan.centre:
            yield _Mistake(key, f'{plan.path} has no factor "{name}"; {suggest(name, plan.centre)}')


def _unset_factors(plan: PlanTable, step_factors: Mapping[str, str]) -> Iterator[_Mistake]:
    """A factor that no step sets must be a property of the sample, so it can change only with a new one."""
    if not plan.centre:
        advice = 'write its name in place of a number, as load_n = "load"'
        yield _Mistake("steps", f"no factor of {plan.path} is used; {advice}")
    for name in plan.centre:
        changes_on_one_sample = any(
            row.settings[name] != previous.settings[name] and not row.new_sample
            for previous, row in itertools.pairwise(plan.rows)
        )
        if changes_on_one_sample and name not in step_factors:
            message = f'nothing sets the factor "{name}", and {plan.path} changes it without a new sample'
            yield _Mistake("steps", message)


def _missing_sensors(file: CampaignFile, config: Config) -> Iterator[_Mistake]:
    """Finds the responses that the stand has no sensors for."""
    present = config.stand.sensors if config.stand else {}
    for name in file.responses:
        needed = [role for word in name.split("_") for role in _SENSORS_BY_WORD.get(word, ())]
        absent = [role for role in needed if role not in present]
        if absent:
            yield _Mistake(f"responses.{name}", f"needs {' and '.join(absent)} in the config's [stand]")
