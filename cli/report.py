"""The command that makes one printable HTML file of an experiment, a session or a period."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import InputError
from .fitting import Alpha, Intercept, ModelKind, Prune, RunColumn
from .judge import At, Delta, Draws, Limit, Nominal, PMin, blaming, question_of, with_settings
from .options import DEFAULT_CONFIG, Json, OptionalConfig, Seed, Where, print_json
from .table_options import UNAIDED, TableOptions, reads_tables

if TYPE_CHECKING:
    from ..analysis import Fit
    from ..reports.page import Page
    from .loaders.selection import Selection

_SOURCE = (
    "A study, a saved model or a stand's campaign; the table of an experiment, with --response; a table of parts, "
    "with -c; or sessions, as for `replay`. Leave it out for a period."
)
_Limits = tuple[float | None, float | None, float | None, float | None]


@reads_tables
def report(
    source: Annotated[str | None, typer.Argument(help=_SOURCE)] = None,
    config: OptionalConfig = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.html", help="By default, SOURCE-report.html.")
    ] = None,
    since: Annotated[str | None, typer.Option("--from", metavar="DATE", help="With a time or without; in UTC.")] = None,
    until: Annotated[str | None, typer.Option("--to", metavar="DATE", help="That day is included.")] = None,
    last: Annotated[str | None, typer.Option(metavar="TIME", help="In place of --from, as 8h or 7d.")] = None,
    replay: Annotated[bool, typer.Option("--replay", help="Judge sessions anew, by the config.")] = False,
    response: Annotated[str | None, typer.Option(metavar="COL", help="An experiment's quality parameter.")] = None,
    factors: Annotated[str | None, typer.Option(metavar="A,B", help="The columns that it depends on.")] = None,
    model: ModelKind = "best",
    run: RunColumn = None,
    prune: Prune = False,
    intercept: Intercept = True,
    alpha: Alpha = 0.05,
    where: Where = None,
    at: At = None,
    lower: Limit = None,
    upper: Limit = None,
    nominal: Nominal = None,
    delta: Delta = None,
    p_min: PMin = None,
    draws: Draws = 1_000_000,
    seed: Seed = 0,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Write a printable report with a verdict: fit for service, or needs maintenance."""
    from ..reports.inputs import check_output
    from ..reports.page import write_page
    from ..reports.period import period_page
    from .loaders.period import period_of
    from .views.fits import fit_table

    path, limits = Path(source or "period"), (lower, upper, nominal, delta)
    output = output or Path(f"{path.resolve().stem}-report.html")
    check_output(output, [path, config or DEFAULT_CONFIG])
    if bool(source) == bool(since or until or last):
        raise InputError("name either an experiment, a table or a session, or a period with --from, --to or --last")
    is_fitted = response or factors or run or where or prune or (model, intercept, alpha) != ("best", True, 0.05)
    is_asked = bool(at) or any(each is not None for each in (*limits, p_min))
    is_judged = path.suffix.casefold() in (".toml", ".json")
    if replay and (is_fitted or is_judged or not source):
        raise InputError("--replay is for sessions; name them, as 3-7 or all")
    if is_fitted:
        if not (source and response and factors):
            raise InputError("an experiment needs its table, --response and --factors")
        fitted = fit_table(path, response, factors, model, run, prune, intercept, alpha, where or [], form)
        page = _table_page(path, *fitted, at or [], limits, p_min, draws, seed)
    elif is_judged:
        page = _file_page(path, is_asked, at or [], limits, p_min, draws, seed)
    elif is_asked:
        raise InputError("limits and --at go with an experiment's --response and --factors; a cell's are in its config")
    elif source:
        page = _recorded_page(source, config, replay, form)
    else:
        page = period_page(_needed(config, "a period"), *period_of(since, until, last, form.dates))
    write_page(output, page)
    _print_report(output, page, as_json)


def _needed(config: Path | None, what: str) -> Path:
    if not (config or DEFAULT_CONFIG.exists()):
        raise InputError(f"{what} needs the cell's config; name it with -c")
    return config or DEFAULT_CONFIG


def _table_page(
    path: Path,
    fit: "Fit",
    rows: "Selection",
    at: list[str],
    limits: _Limits,
    p_min: float | None,
    draws: int,
    seed: int,
) -> "Page":
    from ..analysis import Requirement, Study, Tolerance, delta_curves, judge_settings
    from ..daemon.config.model_file import ModelFile
    from ..reports.experiment import table_page
    from .loaders.study_file import Question, cautions_of, tolerance_of

    name, cautions = fit.model.response, cautions_of(ModelFile.of(fit, path.name))
    with blaming("the tolerance"):
        tolerance = tolerance_of(*limits) or Tolerance(*rows.limits_of(name, None, None))
    study = Study([only := Requirement(name, fit.model, tolerance, p_min or 0.95, limits[2], cautions=cautions)])
    middle = delta_curves(study, only)[1].settings
    settings = with_settings(Question(study, dict(middle), {}, None), at).settings
    with blaming(path):
        judgement = judge_settings(study, settings, draws, seed)
    return _with_observed(table_page(path, fit, rows, study, settings, judgement), at)


def _file_page(
    path: Path, is_asked: bool, at: list[str], limits: _Limits, p_min: float | None, draws: int, seed: int
) -> "Page":
    from ..analysis import judge_settings
    from ..reports.experiment import read_toml, study_page
    from .campaign.report import diagnosis_page

    keys = read_toml(path) if path.suffix.casefold() == ".toml" else {}
    if "cell" in keys:
        raise InputError(f"{path}: this is a cell's config; give it with -c, and name a session or a period")
    if "responses" in keys:
        if is_asked:
            raise InputError(f"{path}: a campaign holds its own tolerances and settings, so leave those options out")
        return diagnosis_page(path)
    question = question_of(path, at, limits, p_min)
    with blaming(path):
        judgement = judge_settings(question.study, question.settings, draws, seed)
    return _with_observed(study_page(path, question.study, question.settings, judgement), at)


def _with_observed(page: "Page", at: list[str]) -> "Page":
    from ..reports.experiment import observed_files
    from ..reports.inputs import inputs_of

    files = observed_files({text: text.partition("=")[2] for text in at}, Path())
    return replace(page, inputs=list(dict.fromkeys([*page.inputs, *inputs_of(*files)])))


def _recorded_page(source: str, config: Path | None, replay: bool, form: TableOptions) -> "Page":
    from ..daemon.config.model import load_config
    from ..daemon.store.listing import is_table, select_sessions
    from ..reports.recordings import parts_page, sessions_page
    from .loaders.table_files import load_parts

    if is_table(Path(source)):
        config = _needed(config, "a table without --response and --factors")
        cell = load_config(config)
        return parts_page(Path(source), load_parts(Path(source), cell, form), config, cell)
    data_dir = load_config(config or DEFAULT_CONFIG).cell.data_dir if config or DEFAULT_CONFIG.exists() else None
    return sessions_page(select_sessions(source, data_dir), _needed(config, "--replay") if replay else None)


def _print_report(output: Path, page: "Page", as_json: bool) -> None:
    from ..reports.inputs import versions

    verdict = page.verdict
    assert verdict
    if not as_json:
        print(
            f"{verdict.state.words}.",
            *(f"- {each}" for each in verdict.reasons),
            f"The report is in {output}.",
            sep="\n",
        )
        return
    names = dict.fromkeys(each.parameter for each in verdict.findings if each.parameter)
    found: dict[str, object] = {"verdict": verdict.state.key, "reasons": verdict.reasons}
    found["parameters"] = {name: verdict.about(name).state.key for name in names}
    inputs = [{"path": str(each.path), "sha256": each.sha256} for each in page.inputs]
    print_json({"path": str(output), **found, "inputs": inputs, "versions": versions()})


COMMANDS = (report,)
