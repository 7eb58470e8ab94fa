"""Commands that put saved models to use: the probability of a good part, and the most productive settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import InputError
from ..protocols.factors import parse_range
from .options import Json, Plot, Seed, print_json, print_table

if TYPE_CHECKING:
    from ..analysis import Judgement, Study
    from .loaders.study_file import Question


def _probability(value: float | None) -> float | None:
    if value is not None and not 0 < value < 1:
        raise typer.BadParameter("must be between 0 and 1, as 0.95")
    return value


_File = Annotated[Path, typer.Argument(help="A model from `dopusk fit --save`, or a study in a .toml file.")]
At = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE",
        help="Once for each factor: a number, normal(mean, sd), uniform(lowest, highest), lognormal(median, sigma), "
        "observed(a, b, …) or observed(file.csv, column).",
    ),
]
Limit = Annotated[float | None, typer.Option(help="A limit of the tolerance.")]
Nominal = Annotated[float | None, typer.Option(help="With --delta, in place of the limits.")]
Delta = Annotated[float | None, typer.Option(help="The tolerance is nominal ± delta × nominal.")]
PMin = Annotated[float | None, typer.Option(callback=_probability, help="The least acceptable P; by default 0.95.")]
Draws = Annotated[int, typer.Option(min=1000, max=10_000_000, help="For random factors and chains.")]


def judge(
    file: _File,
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
    from ..analysis import delta_curves, judge_settings
    from .views.judgements import curve_table, judgement_json

    question = question_of(file, at or [], (lower, upper, nominal, delta), p_min)
    study = replace(question.study, independent_coefficients=independent_coefficients)
    with blaming(file):
        found = judge_settings(study, question.settings, draws, seed)
    curves = {each.name: delta_curves(study, each) for each in study.requirements if curve or plot}
    if plot:
        from ..reports.experiment import study_page
        from ..reports.page import write_page

        write_page(plot, study_page(file, study, question.settings, found))
    if as_json:
        drawn = {"curves": {name: list(map(asdict, each)) for name, each in curves.items()}} if curves else {}
        print_json(judgement_json(study, found) | drawn)
        return
    print_judgement(study, found)
    for name in curves if curve else ():
        print()
        print_table(*curve_table(name, curves[name]))


def optimise(
    file: _File,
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
    from ..analysis import Formula, best_settings
    from .views.judgements import judgement_json

    question = question_of(file, at or [], (lower, upper, nominal, delta), p_min)
    with blaming("--vary"):
        varied = question.vary | dict(map(parse_range, vary or []))
    with blaming("--maximise"):
        formula = Formula(maximise) if maximise else question.output
    with blaming(file):
        best = best_settings(question.study, question.settings, varied, formula, draws, seed)
    if as_json:
        judgement = judgement_json(question.study, best.judgement)
        print_json({"found": best.found, "settings": best.settings, "output": best.output, "judgement": judgement})
        return
    lead = "The highest output is" if best.found else "No settings in the ranges meet p_min. The nearest give"
    settings = ", ".join(f"{name} {value:.9g}" for name, value in best.settings.items())
    print(f"{lead} {best.output:.5g}, at {settings}.\n")
    print_judgement(question.study, best.judgement)


def print_judgement(study: "Study", judgement: "Judgement") -> None:
    from .views.judgements import judgement_sentences, judgement_table

    print_table(*judgement_table(study, judgement))
    print("", *judgement_sentences(judgement), sep="\n")


@contextmanager
def blaming(place: object) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def question_of(file: Path, at: list[str], limits: tuple[float | None, ...], p_min: float | None) -> "Question":
    from .loaders.study_file import load_study, study_of_model, tolerance_of

    if file.suffix.casefold() == ".toml":
        if any(each is not None for each in (*limits, p_min)):
            raise InputError(f"{file}: a study holds its own tolerances and p_min, so leave those options out")
        question = load_study(file)
    else:
        with blaming("the tolerance"):
            if not (tolerance := tolerance_of(*limits)):
                raise ValueError("give --lower, --upper or both, or --nominal with --delta")
        question = study_of_model(file, tolerance, p_min or 0.95, limits[2])
    return with_settings(question, at)


def with_settings(question: "Question", at: list[str]) -> "Question":
    from .loaders.study_file import parse_setting

    settings = {}
    for text in at:
        name, _, value = (part.strip() for part in text.partition("="))
        with blaming(f"--at {text}"):
            if name in settings or not value or ("=" in value and "(" not in value):
                raise ValueError("give one --at for each factor, as --at vc=350 --at feed=0.1")
            settings[name] = parse_setting(value, Path())
    vary = {name: levels for name, levels in question.vary.items() if name not in settings}
    return replace(question, settings=question.settings | settings, vary=vary)


COMMANDS = judge, optimise
