"""The report of an experiment: a table, a study or a saved model, or a diagnosis on the stand."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..analysis import Fit, Judgement, Study
from ..analysis.doe.scatter import Setting
from ..core.files import read_file
from ..core.settings import parse_toml
from ..core.text import decode_text
from ..core.translation import _, joined, pgettext
from ..daemon.config.model_file import load_model
from .blocks import Block, Heading, Page
from .inputs import Input, inputs_of, observed_files
from .judgement import JudgedStudy, judgement_blocks, judgement_findings
from .models import data_rows, fit_blocks, saved_model_blocks
from .summaries.used_rows import UsedRows
from .verdict import Finding, State, Verdict


@dataclass(frozen=True)
class CampaignResults:
    """What came of a campaign on the stand, which may be unfinished."""

    planned_runs: int

    fits: Mapping[str, tuple[Fit, UsedRows]]
    """Each response that could be fitted, with the rows of the results that went into it."""

    problems: Mapping[str, str]
    """For each other response, why it could not."""

    limited: Collection[str]
    """The responses that have a tolerance."""

    judged: JudgedStudy | None
    """None if a response with a tolerance has no fit, or if none has a tolerance."""


def table_page(path: Path, fit: Fit, rows: UsedRows, judged: JudgedStudy) -> Page:
    """Makes the report of one response that has been fitted to the table at `path`."""
    name = fit.model.response
    unusable = [] if fit.usable else [name]
    findings = [*judgement_findings(judged, unusable), *_fit_cautions(fit)]
    blocks = [*judgement_blocks(judged), *_models_and_data([(fit, rows)])]
    subtitle = _("The experiment in {file}: {count} runs", file=path.name, count=len(fit.runs))
    return Page(_("Diagnosis of {names}", names=name), subtitle, blocks, inputs_of(path), Verdict(findings))


def study_page(path: Path, study: Study, settings: Mapping[str, Setting], judgement: Judgement) -> Page:
    """Makes the report of the study, or the one saved model, at `path`.

    A `Study` keeps neither the names of its files nor the verdicts of their fits, so the files are read again.
    """
    if path.suffix.casefold() == ".toml":
        study_file = read_toml(path)
        model_paths = {name: path.parent / table["model"] for name, table in study_file["parameters"].items()}
        observed = list(observed_files(study_file.get("settings", {}).values(), path.parent))
    else:
        model_paths = {study.requirements[0].name: path}
        observed = []
    models = {name: load_model(model_path) for name, model_path in model_paths.items()}

    judged = JudgedStudy(study, settings, judgement)
    unusable = [name for name, saved in models.items() if not saved.usable]
    verdict = Verdict(list(judgement_findings(judged, unusable)))
    blocks = judgement_blocks(judged)
    for name, saved in models.items():
        blocks += saved_model_blocks(name, saved)
    title = _("Diagnosis of {names}", names=", ".join(models))
    subtitle = pgettext("subtitle", "By {file}", file=path.name)
    return Page(title, subtitle, blocks, inputs_of(path, *model_paths.values(), *observed), verdict)


def read_toml(path: Path) -> dict[str, Any]:
    """Reads the keys of a TOML file as they are written, without checking them against any model."""
    text = decode_text(read_file(path), str(path), note=lambda _note: None)
    return parse_toml(text, str(path))


def campaign_page(path: Path, results: CampaignResults, inputs: Sequence[Input]) -> Page:
    """Makes the report of the campaign at `path`."""
    blocks = judgement_blocks(results.judged) if results.judged else []
    blocks += _models_and_data(list(results.fits.values()))
    subtitle = pgettext("subtitle", "{file}: {count} runs", file=path.name, count=results.planned_runs)
    return Page(_("Diagnosis on the stand"), subtitle, blocks, inputs, Verdict(list(_campaign_findings(results))))


def _campaign_findings(results: CampaignResults) -> Iterator[Finding]:
    """Finds what counts towards a campaign's verdict. A response with no tolerance can only add a caution."""
    fits = {name: fit for name, (fit, _rows) in results.fits.items()}
    if results.judged:
        unusable = [name for name, fit in fits.items() if not fit.usable]
        yield from judgement_findings(results.judged, unusable)
    elif not results.limited:
        yield Finding(State.UNKNOWN, _("No response has a limit, so there is nothing to judge by."))

    for name, problem in results.problems.items():
        state = State.UNKNOWN if name in results.limited else State.CAUTION
        yield Finding(state, _("{name} cannot be fitted: {problem}.", name=name, problem=problem), name)

    finished_runs = max((len(fit.runs) for fit in fits.values()), default=0)
    if 0 < finished_runs < results.planned_runs:
        reason = _(
            "Only {finished} of {planned} runs have a result; finish them with --resume.",
            finished=finished_runs,
            planned=results.planned_runs,
        )
        yield Finding(State.UNKNOWN, reason)

    for name, fit in fits.items():
        if name in results.limited:
            yield from _fit_cautions(fit)


def _models_and_data(fits: Sequence[tuple[Fit, UsedRows]]) -> Iterator[Block]:
    """Makes a section for each model, and then one with the runs of them all."""
    for fit, rows in fits:
        yield from fit_blocks(fit, rows)
    if fits:
        yield Heading(pgettext("heading", "Data"))
    for fit, rows in fits:
        yield data_rows(fit, rows)


def _fit_cautions(fit: Fit) -> Iterator[Finding]:
    name = fit.model.response
    if fit.adequate is False:
        reason = _("{name}: The model misses the runs by more than replicates differ.", name=name)
        yield Finding(State.CAUTION, reason, name)
    for warning in fit.warnings:
        yield Finding(State.CAUTION, joined(": ", [name, warning]), name)
