"""`dopusk capability` gives the capability indices of a process from a table of its parts."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...protocols.tables.options import NO_OPTIONS, TableOptions
from ..errors import blaming
from ..options import Json, Where, fraction
from ..printing import print_json, print_table
from ..table_options import reads_tables

if TYPE_CHECKING:
    from ...analysis import Capability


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
    form: TableOptions = NO_OPTIONS,
    as_json: Json = False,
) -> None:
    """Give the capability indices Cp, Cpk, Pp and Ppk, with their confidence limits."""
    from ...analysis import Tolerance, process_capability
    from ..loaders.selection import select

    selection = select(file, [value], subgroup, where or [], form)
    tolerance = Tolerance(*selection.limits_of(value, lower, upper))
    with blaming(f"{file}, column {value}"):
        result = process_capability(
            selection.columns[value], tolerance, selection.labels, confidence=confidence, effective_dof=effective_dof
        )

    if as_json:
        print_json({**asdict(result), **selection.counts()})
        return
    _print_indices(result, confidence)
    print(f"\n{selection.summary()}.")
    _print_findings(result)


def _print_indices(result: "Capability", confidence: float) -> None:
    """Prints those of the indices that exist. With only one limit there is no Cp or Pp."""
    indices = {"Cp": result.cp, "Cpk": result.cpk, "Pp": result.pp, "Ppk": result.ppk}
    rows = [
        [name, f"{index.value:.3f}", f"{index.lower:.3f}", f"{index.upper:.3f}"]
        for name, index in indices.items()
        if index
    ]
    print_table(["index", "value", f"{100 * confidence:g} % from", "to"], rows)


def _print_findings(result: "Capability") -> None:
    method = f"within {result.subgroups} subgroups" if result.subgroups else "by the moving range"
    print(f"Mean {result.mean:.7g}; σ {result.within_sd:.4g} {method}, {result.overall_sd:.4g} overall.")
    print(f"Outside: {result.observed_outside} found, {1e6 * result.expected_outside:,.1f} per million expected.")
    for warning in result.warnings:
        print(f"Warning: {warning}")
