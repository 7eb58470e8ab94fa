"""The report of a campaign that has been run."""

from collections.abc import Iterator
from pathlib import Path

from ...core.errors import InputError
from ...core.files import read_file
from ...core.settings import parse_settings
from ...reports.experiment import fit_cautions, fits_blocks, observed_files, read_toml
from ...reports.inputs import inputs_of
from ...reports.judgement import judgement_blocks, judgement_findings
from ...reports.page import Page
from ...reports.verdict import Finding, State, Verdict
from .definition import Campaign, CampaignFile
from .diagnosis import diagnose_results
from .plan_table import read_plan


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
        findings += fit_cautions(fit) if file.responses[name].tolerance else ()
    inputs = inputs_of(path, table, *observed_files(read_toml(path).get("settings", {}), path.parent))
    blocks += fits_blocks(found.fits)
    return Page("Diagnosis on the stand", f"{path.name}: {total} runs", blocks, inputs, Verdict(findings))


def _names_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _names_in(each)
