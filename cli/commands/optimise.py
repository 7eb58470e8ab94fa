"""`dopusk optimise` finds the most productive settings that still give good parts."""

from typing import Annotated

import typer

from ...protocols.factors import parse_range
from ..errors import blaming
from ..judging import At, Delta, Draws, Limit, ModelOrStudy, Nominal, PMin, print_judgement, question_of
from ..options import Json, Seed
from ..printing import print_json


def optimise(
    file: ModelOrStudy,
    at: At = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=LOW:HIGH]", help="Factors with no setting are varied too, over the tested range."),
    ] = None,
    maximise: Annotated[
        str | None, typer.Option(metavar="FORMULA", help="The output; by default the varied factors' product.")
    ] = None,
    lower: Limit = None,
    upper: Limit = None,
    nominal: Nominal = None,
    delta: Delta = None,
    p_min: PMin = None,
    draws: Draws = 1_000_000,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Find the settings with the highest output at which every parameter keeps P ≥ p_min."""
    from ...analysis import Formula, best_settings
    from ..views.judgements import judgement_json

    question = question_of(file, at or [], (lower, upper, nominal, delta), p_min)
    with blaming("--vary"):
        ranges = question.vary | dict(parse_range(text) for text in vary or [])
    with blaming("--maximise"):
        output_formula = Formula(maximise) if maximise else question.output
    with blaming(file):
        best = best_settings(question.study, question.settings, ranges, output_formula, draws, seed)

    if as_json:
        judgement = judgement_json(question.study, best.judgement)
        print_json({"found": best.found, "settings": best.settings, "output": best.output, "judgement": judgement})
        return
    lead = "The highest output is" if best.found else "No settings in the ranges meet p_min. The nearest give"
    settings = ", ".join(f"{name} {value:.9g}" for name, value in best.settings.items())
    print(f"{lead} {best.output:.5g}, at {settings}.\n")
    print_judgement(question.study, best.judgement)
