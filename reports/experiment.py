"""The report of an experiment: a table, a study or a saved model, or a diagnosis on the stand."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..analysis import Fit, Judgement, Study
from ..analysis.doe.scatter import Setting
from ..cli.campaign.definition import Campaign, CampaignFile
from ..cli.campaign.diagnosis import diagnose_results
from ..cli.campaign.plan_table import read_plan
from ..cli.loaders.selection import Selection
from ..core.errors import InputError
from ..core.files import read_file
from ..core.settings import parse_settings, parse_toml
from ..core.text import decode_text, parse_number
from ..daemon.config.model_file import load_model
from ..protocols.factors import parse_call
from .inputs import inputs_of
from .judgement import judgement_blocks, judgement_findings
from .models import data_rows, fit_blocks, saved_blocks
from .page import Block, Heading, Page
from .verdict import Finding, State, Verdict


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(decode_text(read_file(path), str(path), note=lambda _: None), str(path))


def table_page(
    path: Path, fit: Fit, rows: Selection, study: Study, settings: Mapping[str, Setting], judgement: Judgement
) -> Page:
    name = fit.model.response
    findings = [*judgement_findings(study, settings, judgement, [name] * (not fit.usable)), *_fit_cautions(fit)]
    blocks = [*judgement_blocks(study, settings, judgement), *_fits({name: (fit, rows)})]
    subtitle = f"The experiment in {path.name}: {len(fit.runs)} runs"
    return Page(f"Diagnosis of {name}", subtitle, blocks, inputs_of(path), Verdict(findings))


def study_page(path: Path, study: Study, settings: Mapping[str, Setting], judgement: Judgement) -> Page:
    """`path` is a study, or one saved model."""
    if path.suffix.casefold() == ".toml":
        file = read_toml(path)
        files = {name: path.parent / each["model"] for name, each in file["parameters"].items()}
    else:
        file, files = {}, {study.requirements[0].name: path}
    saved = {name: load_model(each) for name, each in files.items()}
    findings = judgement_findings(study, settings, judgement, [name for name in saved if not saved[name].usable])
    blocks = judgement_blocks(study, settings, judgement)
    blocks += [block for name, each in saved.items() for block in saved_blocks(name, each)]
    inputs = inputs_of(path, *files.values(), *observed_files(file.get("settings", {}), path.parent))
    return Page(f"Diagnosis of {', '.join(saved)}", f"By {path.name}", blocks, inputs, Verdict(list(findings)))


def observed_files(settings: Mapping[str, object], folder: Path) -> Iterator[Path]:
    for kind, arguments in (parse_call(str(each)) for each in settings.values()):
        if kind == "observed" and parse_number(arguments[0]) is None:
            yield folder / arguments[0]


def diagnosis_page(path: Path) -> Page:
    """It needs neither the stand's config nor the plan, which the table of results repeats."""
    file = parse_settings(CampaignFile, read_file(path), str(path), {"folder": path.parent})
    table = path.with_name(f"{path.stem}-results.csv")
    if not table.exists():
        raise InputError(f"{path}: there is no {table.name} beside it; run `dopusk stand diagnose` first")
    plan = read_plan(table, set(_names_in(file.steps)))
    found = diagnose_results(Campaign(path, file, plan, "", {}, {}), save=False)
    findings, blocks, total = [], [], len(plan.rows)
    done = max((len(fit.runs) for fit, _ in found.fits.values()), default=0)
    if found.judgement:
        unusable = [name for name, (fit, _) in found.fits.items() if not fit.usable]
        findings += judgement_findings(found.study, found.settings, found.judgement, unusable)
        blocks += judgement_blocks(found.study, found.settings, found.judgement)
    elif not any(each.tolerance for each in file.responses.values()):
        findings.append(Finding(State.UNKNOWN, "No response has a limit, so there is nothing to judge by."))
    for name, why in found.problems.items():
        state = State.UNKNOWN if file.responses[name].tolerance else State.CAUTION
        findings.append(Finding(state, f"{name} cannot be fitted: {why}.", name))
    if 0 < done < total:
        findings.append(
            Finding(State.UNKNOWN, f"Only {done} of {total} runs have a result; finish them with --resume.")
        )
    for name, (fit, _) in found.fits.items():
        findings += _fit_cautions(fit) if file.responses[name].tolerance else ()
    inputs = inputs_of(path, table, *observed_files(read_toml(path).get("settings", {}), path.parent))
    blocks += _fits(found.fits)
    return Page("Diagnosis on the stand", f"{path.name}: {total} runs", blocks, inputs, Verdict(findings))


def _names_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _names_in(each)


def _fits(fits: Mapping[str, tuple[Fit, Selection]]) -> list[Block]:
    models = [block for each in fits.values() for block in fit_blocks(*each)]
    return [*models, Heading("Data"), *(data_rows(*each) for each in fits.values())] if fits else []


def _fit_cautions(fit: Fit) -> list[Finding]:
    name, lacking = fit.model.response, ["The model misses the runs by more than replicates differ."]
    return [
        Finding(State.CAUTION, f"{name}: {each}", name)
        for each in lacking * (fit.adequate is False) + list(fit.warnings)
    ]
