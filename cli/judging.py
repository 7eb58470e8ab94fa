"""What the commands that judge settings by a model share: their options, and the reading of the question."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import InputError
from .errors import blaming
from .printing import print_lines, print_table

if TYPE_CHECKING:
    from ..analysis import Judgement, Study
    from .loaders.study_file import Question

_DEFAULT_P_MIN = 0.95
"""The least acceptable probability of a good part, unless --p-min gives another."""


def _probability(value: float | None) -> float | None:
    if value is not None and not 0 < value < 1:
        raise typer.BadParameter("must be between 0 and 1, as 0.95")
    return value


ModelOrStudy = Annotated[Path, typer.Argument(help="A model from `dopusk fit --save`, or a study in a .toml file.")]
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


def question_of(file: Path, at: list[str], limits: tuple[float | None, ...], p_min: float | None) -> "Question":
    """Reads what is to be judged from a study, or from a saved model and the options.

    `limits` holds the values of --lower, --upper, --nominal and --delta.
    """
    from .loaders.study_file import load_study, study_of_model, tolerance_of

    if file.suffix.casefold() == ".toml":
        if any(option is not None for option in (*limits, p_min)):
            raise InputError(f"{file}: a study holds its own tolerances and p_min, so leave those options out")
        return with_settings(load_study(file), at)

    lower, upper, nominal, delta = limits
    with blaming("the tolerance"):
        tolerance = tolerance_of(lower, upper, nominal, delta)
        if not tolerance:
            raise ValueError("give --lower, --upper or both, or --nominal with --delta")
    return with_settings(study_of_model(file, tolerance, p_min or _DEFAULT_P_MIN, nominal), at)


def with_settings(question: "Question", at: list[str]) -> "Question":
    """The question with the settings that --at gives. A factor that is set is no longer varied."""
    from .loaders.study_file import parse_setting

    settings = {}
    for text in at:
        name, _, value = (piece.strip() for piece in text.partition("="))
        holds_several_factors = "=" in value and "(" not in value
        with blaming(f"--at {text}"):
            if name in settings or not value or holds_several_factors:
                raise ValueError("give one --at for each factor, as --at vc=350 --at feed=0.1")
            settings[name] = parse_setting(value, Path())
    still_varied = {name: levels for name, levels in question.vary.items() if name not in settings}
    return replace(question, settings=question.settings | settings, vary=still_varied)


def print_judgement(study: "Study", judgement: "Judgement") -> None:
    """Prints each parameter's probability of being in tolerance, and then the verdict."""
    from .views.judgements import judgement_sentences, judgement_table

    print_table(*judgement_table(study, judgement))
    print_lines(["", *judgement_sentences(judgement)])
