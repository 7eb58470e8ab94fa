"""Commands that diagnose a machine from a table of measured parts."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ..core.errors import InputError
from .options import Json, Plot, Where, fraction, print_json, print_table
from .table_options import UNAIDED, TableOptions, reads_tables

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


@reads_tables
def fit(
    file: Annotated[Path, typer.Argument(help="A table of an experiment: the settings and what was measured.")],
    response: Annotated[str, typer.Option(metavar="COL", help="The quality parameter.")],
    factors: Annotated[str, typer.Option(metavar="A,B", help="The columns that it depends on.")],
    model: ModelKind = "best",
    run: RunColumn = None,
    prune: Prune = False,
    intercept: Intercept = True,
    alpha: Alpha = 0.05,
    where: Where = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model, for other commands.")] = None,
    plot: Plot = None,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Fit a quality parameter to the cutting conditions, test the model, and say whether it can be used."""
    from ..daemon.config.model_file import ModelFile, save_model
    from .views.fits import fit_json, fit_table

    paths = [each.resolve() for each in (file, save, plot) if each]
    if len(set(paths)) < len(paths):
        raise InputError("the table, --save and --plot must be different files")
    result, rows = fit_table(file, response, factors, model, run, prune, intercept, alpha, where or [], form)
    if save:
        save_model(save, ModelFile.of(result, file.name))
    if plot:
        from ..reports.models import data_rows, fit_blocks
        from ..reports.page import write_plot

        write_plot(plot, f"Fit of {response}", [*fit_blocks(result, rows), data_rows(result, rows)], file)
    if as_json:
        print_json(fit_json(result, rows))
    else:
        print_fit(result, rows)


def print_fit(result: "Fit", rows: "Selection") -> None:
    from .views.fits import COEFFICIENT_HEADER, coefficient_rows, equation, findings

    print(result.verdict, equation(result.model), "", sep="\n")
    print_table(COEFFICIENT_HEADER, coefficient_rows(result.coefficients, result.alpha))
    print("", *findings(result, rows), sep="\n")


def compare(
    old: Annotated[Path, typer.Argument(help="A model saved by `dopusk fit --save`, as at acceptance.")],
    new: Annotated[Path, typer.Argument(help="A later one of the same machine.")],
    alpha: Alpha = 0.05,
    as_json: Json = False,
) -> None:
    """Say what has changed significantly between two diagnoses: the level, the scatter or a factor's effect."""
    from ..analysis import compare_models
    from ..daemon.config.model_file import load_model

    before, after = load_model(old), load_model(new)
    try:
        result = compare_models(before.model, after.model, alpha)
    except ValueError as error:
        raise InputError(f"{old} and {new}: {error}") from None
    if not math.isclose(before.readings_per_run, after.readings_per_run, rel_tol=0.2):
        counts = f"{before.readings_per_run:.3g} and {after.readings_per_run:.3g}"
        result = replace(result, warnings=(*result.warnings, f"Runs average {counts} readings: the scatter differs."))
    if as_json:
        print_json({"verdict": result.verdict, "changed": any(c.significant for c in result.changes), **asdict(result)})
        return
    print(result.verdict, "At " + ", ".join(f"{name} {value:.6g}" for name, value in result.at.items()) + ":", sep="\n")
    rows = (
        [each.name, f"{each.old:.6g}", f"{each.new:.6g}", f"{each.adjusted_p:.2g}", "yes" if each.significant else "no"]
        for each in result.changes
    )
    print_table(["", "old", "new", "adjusted p", "changed"], rows)
    for warning in result.warnings:
        print(f"Warning: {warning}")


@reads_tables
def capability(
    file: Annotated[Path, typer.Argument(help="A table of measured parts, in the order in which they were made.")],
    value: Annotated[str, typer.Option(metavar="COL", help="The quality parameter.")],
    subgroup: Annotated[str | None, typer.Option(metavar="COL", help="Without it, the moving range is used.")] = None,
    lower: Annotated[float | None, typer.Option(help="Either may be left out; both, for a DFQ file.")] = None,
    upper: float | None = None,
    confidence: Annotated[float, typer.Option(callback=fraction, help="Of the indices' limits.")] = 0.95,
    effective_dof: Annotated[
        bool, typer.Option("--effective-dof", help="Widen the textbook limits of Cp and Cpk to hold their confidence.")
    ] = False,
    where: Where = None,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Give the capability indices Cp, Cpk, Pp and Ppk, with their confidence limits."""
    from ..analysis import Tolerance, process_capability
    from .loaders.selection import select

    rows = select(file, [value], subgroup, where or [], form)
    tolerance = Tolerance(*rows.limits_of(value, lower, upper))
    try:
        result = process_capability(
            rows.columns[value], tolerance, rows.labels, confidence=confidence, effective_dof=effective_dof
        )
    except ValueError as error:
        raise InputError(f"{file}, column {value}: {error}") from None
    if as_json:
        print_json({**asdict(result), **rows.counts()})
        return
    indices = {"Cp": result.cp, "Cpk": result.cpk, "Pp": result.pp, "Ppk": result.ppk}
    print_table(
        ["index", "value", f"{100 * confidence:g} % from", "to"],
        ([name, *(f"{x:.3f}" for x in asdict(index).values())] for name, index in indices.items() if index),
    )
    within = f"within {result.subgroups} subgroups" if result.subgroups else "by the moving range"
    print(
        f"\n{rows.summary()}.",
        f"Mean {result.mean:.7g}; σ {result.within_sd:.4g} {within}, {result.overall_sd:.4g} overall.",
        f"Outside: {result.observed_outside} found, {1e6 * result.expected_outside:,.1f} per million expected.",
        *(f"Warning: {warning}" for warning in result.warnings),
        sep="\n",
    )


COMMANDS = fit, compare, capability
