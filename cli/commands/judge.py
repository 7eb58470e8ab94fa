"""`dopusk judge` gives the probability of a good part at given settings, from saved models."""

from dataclasses import asdict, replace
from typing import Annotated

import typer

from ..errors import blaming
from ..judging import At, Delta, Draws, Limit, ModelOrStudy, Nominal, PMin, print_judgement, question_of
from ..options import Json, Plot, Seed
from ..printing import print_json, print_table


def judge(
    file: ModelOrStudy,
    at: At = None,
    lower: Limit = None,
    upper: Limit = None,
    nominal: Nominal = None,
    delta: Delta = None,
    p_min: PMin = None,
    independent_coefficients: Annotated[
        bool, typer.Option("--independent-coefficients", help="Calculate as the paper prints it, for comparison.")
    ] = False,
    curve: Annotated[bool, typer.Option("--curve", help="Give P against δ at three levels of the factors.")] = False,
    plot: Plot = None,
    draws: Draws = 1_000_000,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Give the probability that a part machined at these settings is in tolerance."""
    from ...analysis import delta_curves, judge_settings
    from ..views.judgements import curve_table, judgement_json

    question = question_of(file, at or [], (lower, upper, nominal, delta), p_min)
    study = replace(question.study, independent_coefficients=independent_coefficients)
    with blaming(file):
        judgement = judge_settings(study, question.settings, draws, seed)
    curves_by_parameter = {}
    if curve or plot:
        curves_by_parameter = {requirement.name: delta_curves(study, requirement) for requirement in study.requirements}

    if plot:
        from ...reports.experiment import study_page
        from ...reports.page import write_page

        write_page(plot, study_page(file, study, question.settings, judgement))
    if as_json:
        result = judgement_json(study, judgement)
        if curves_by_parameter:
            result["curves"] = {name: list(map(asdict, curves)) for name, curves in curves_by_parameter.items()}
        print_json(result)
        return
    print_judgement(study, judgement)
    if curve:
        for name, curves in curves_by_parameter.items():
            print()
            print_table(*curve_table(name, curves))
