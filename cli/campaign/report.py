"""Reads a campaign that has been run, for `dopusk report`."""

from pathlib import Path

from ...core.errors import InputError
from ...reports.blocks import Page
from ...reports.experiment import CampaignResults, campaign_page, read_toml
from ...reports.inputs import inputs_of, observed_files
from ...reports.judgement import JudgedStudy
from .definition import Campaign, factors_in_steps, read_campaign_file, results_path
from .diagnosis import diagnose_results
from .plan_table import read_plan


def diagnosis_page(path: Path) -> Page:
    """Makes the report of the campaign at `path`, and writes nothing beside it.

    It needs neither the stand's config nor the plan, which the table of results repeats.
    """
    file = read_campaign_file(path)
    table_path = results_path(path)
    if not table_path.exists():
        raise InputError(f"{path}: there is no {table_path.name} beside it; run `dopusk stand diagnose` first")
    plan = read_plan(table_path, factors_in_steps(file))
    campaign = Campaign(path, file, plan, identity="", programs={}, durations_s={})  # it is not going to be run
    diagnosis = diagnose_results(campaign, save=False)

    judged = None
    if diagnosis.judgement:
        judged = JudgedStudy(diagnosis.study, diagnosis.settings, diagnosis.judgement)
    results = CampaignResults(
        planned_runs=len(plan.rows),
        fits=diagnosis.fits,
        problems=diagnosis.problems,
        limited=[name for name, response in file.responses.items() if response.tolerance],
        judged=judged,
    )
    written_settings = read_toml(path).get("settings", {})
    observed = observed_files(written_settings.values(), path.parent)
    return campaign_page(path, results, inputs_of(path, table_path, *observed))
