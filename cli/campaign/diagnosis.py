"""From a campaign's table of results to its models and the probability of meeting each tolerance."""

from dataclasses import dataclass

from ...analysis import Fit, Judgement, Requirement, Study, fit_model, judge_settings, residual_correlations
from ...analysis.doe.scatter import Setting
from ...core.errors import InputError
from ...daemon.config.model_file import ModelFile, save_model
from ..loaders.selection import Selection, select
from ..loaders.study_file import cautions_of
from .definition import Campaign


@dataclass(frozen=True)
class Diagnosis:
    """`problems` say why a response has no fit. There is no judgement if one with a limit lacks it, or none has one."""

    fits: dict[str, tuple[Fit, Selection]]
    problems: dict[str, str]
    study: Study
    settings: dict[str, Setting]
    judgement: Judgement | None


def diagnose_results(campaign: Campaign, save: bool = True) -> Diagnosis:
    file, fits, problems, requirements = campaign.file, {}, {}, []
    for name, response in file.responses.items():
        factors = response.factors or list(campaign.plan.centre)
        try:
            rows = select(campaign.table_path, [name, *factors], "run")
            settings = {factor: rows.columns[factor] for factor in factors}
            fit = fit_model(
                settings, rows.columns[name], response.model, response=name, runs=rows.labels, prune=response.prune
            )
        except ValueError as error:
            problems[name] = str(error)
            continue
        fits[name] = fit, rows
        saved = ModelFile.of(fit, campaign.table_path.name)
        if save:
            save_model(campaign.model_path(name), saved)
        if tolerance := response.tolerance:
            p_min = response.p_min or file.p_min
            requirements.append(
                Requirement(name, fit.model, tolerance, p_min, response.nominal, fit.residuals, cautions_of(saved))
            )
    study = Study(requirements, residual_correlations(requirements), file.joint_p_min)
    settings = {name: file.settings.get(name, campaign.plan.centre[name]) for name in study.tested_ranges()}
    if not requirements or any(file.responses[name].tolerance for name in problems):
        return Diagnosis(fits, problems, study, settings, None)
    try:
        return Diagnosis(fits, problems, study, settings, judge_settings(study, settings))
    except ValueError as error:
        raise InputError(f"{campaign.path}: settings: {error}; mend that and add --resume") from None
