"""The report of an experiment: a table, a study or a saved model, or a diagnosis on the stand."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..analysis import Fit, Judgement, Study
from ..analysis.doe.scatter import Setting
from ..core.files import read_file
from ..core.settings import parse_toml
from ..core.text import decode_text, parse_number
from ..daemon.config.model_file import load_model
from ..protocols.factors import parse_call
from .inputs import inputs_of
from .judgement import judgement_blocks, judgement_findings
from .models import data_rows, fit_blocks, saved_blocks
from .page import Block, Heading, Page
from .summaries.used_rows import UsedRows
from .verdict import Finding, State, Verdict


def read_toml(path: Path) -> dict[str, Any]:
    return parse_toml(decode_text(read_file(path), str(path), note=lambda _: None), str(path))


def table_page(
    path: Path, fit: Fit, rows: UsedRows, study: Study, settings: Mapping[str, Setting], judgement: Judgement
) -> Page:
    name = fit.model.response
    findings = [*judgement_findings(study, settings, judgement, [name] * (not fit.usable)), *fit_cautions(fit)]
    blocks = [*judgement_blocks(study, settings, judgement), *fits_blocks({name: (fit, rows)})]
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


def fits_blocks(fits: Mapping[str, tuple[Fit, UsedRows]]) -> list[Block]:
    models = [block for each in fits.values() for block in fit_blocks(*each)]
    return [*models, Heading("Data"), *(data_rows(*each) for each in fits.values())] if fits else []


def fit_cautions(fit: Fit) -> list[Finding]:
    name, lacking = fit.model.response, ["The model misses the runs by more than replicates differ."]
    return [
        Finding(State.CAUTION, f"{name}: {each}", name)
        for each in lacking * (fit.adequate is False) + list(fit.warnings)
    ]
