"""What the commands that fit a model share: their options, and the printing of a fit."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from .options import fraction
from .printing import print_lines, print_table

if TYPE_CHECKING:
    from ..analysis import Fit
    from .loaders.selection import Selection

ModelKind = Annotated[
    Literal["linear", "power", "interaction", "quadratic", "best"],
    typer.Option(help="The form; best chooses by cross-validation."),
]
RunColumn = Annotated[str | None, typer.Option(metavar="COL", help="Average the readings that share this label.")]
Prune = Annotated[bool, typer.Option("--prune", help="Remove insignificant terms.")]
Intercept = Annotated[bool, typer.Option(help="Without it, the model passes through the origin.")]
Alpha = Annotated[float, typer.Option(callback=fraction, help="The significance level of the tests.")]


def print_fit(fit: "Fit", rows: "Selection") -> None:
    """Prints the verdict on a fit, its equation, its coefficients and what its tests found."""
    from .views.fits import COEFFICIENT_HEADER, coefficient_rows, equation, findings

    print(fit.verdict)
    print(equation(fit.model))
    print()
    print_table(COEFFICIENT_HEADER, coefficient_rows(fit.coefficients, fit.alpha))
    print()
    print_lines(findings(fit, rows))
