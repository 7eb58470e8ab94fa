"""Fits models to a campaign's table of results, and finds the probability of meeting each tolerance."""

from dataclasses import dataclass
from pathlib import Path

from ...analysis import Fit, Judgement, Requirement, Study, fit_model, judge_settings, residual_correlations
from ...analysis.doe.scatter import Setting
from ...core.errors import InputError
from ...daemon.config.model_file import ModelFile, save_model
from ..loaders.selection import Selection, select
from ..loaders.study_file import cautions_of
from .definition import Campaign, Response


@dataclass(frozen=True)
class Diagnosis:
    """What the results of a campaign show."""

    fits: dict[str, tuple[Fit, Selection]]
    """Each response that could be fitted, with the rows that went into it."""

    problems: dict[str, str]
    """For each other response, why it could not."""

    study: Study
    """Of the fitted responses that have a tolerance."""

    settings: dict[str, Setting]
    """Where the study is judged."""

    judgement: Judgement | None
    """None if a response with a tolerance has no fit, or if none has a tolerance."""


def diagnose_results(campaign: Campaign, save: bool = True) -> Diagnosis:
    """Fits and judges the results that a campaign has so far. With `save`, each model is written beside its file."""
    file = campaign.file
    fits = {}
    problems = {}
    requirements = []
    for name, response in file.responses.items():
        try:
            fit, rows = _fit_response(campaign.table_path, name, response, list(campaign.plan.centre))
        except ValueError as error:
            problems[name] = str(error)
            continue
        fits[name] = fit, rows
        saved = ModelFile.of(fit, campaign.table_path.name)
        if save:
            save_model(campaign.model_path(name), saved)
        if response.tolerance:
            p_min = response.p_min or file.p_min
            cautions = cautions_of(saved)
            requirements.append(
                Requirement(name, fit.model, response.tolerance, p_min, response.nominal, fit.residuals, cautions)
            )

    study = Study(requirements, residual_correlations(requirements), file.joint_p_min)
    settings = {name: file.settings.get(name, campaign.plan.centre[name]) for name in study.tested_ranges()}
    lacks_a_needed_fit = any(file.responses[name].tolerance for name in problems)
    judgement = None
    if requirements and not lacks_a_needed_fit:
        try:
            judgement = judge_settings(study, settings)
        except ValueError as error:
            raise InputError(f"{campaign.path}: settings: {error}; mend that and add --resume") from None
    return Diagnosis(fits, problems, study, settings, judgement)


def _fit_response(table_path: Path, name: str, response: Response, plan_factors: list[str]) -> tuple[Fit, Selection]:
    factors = response.factors or plan_factors
    rows = select(table_path, [name, *factors], "run")
    settings = {factor: rows.columns[factor] for factor in factors}
    fit = fit_model(settings, rows.columns[name], response.model, response=name, runs=rows.labels, prune=response.prune)
    return fit, rows
