"""`dopusk calibrate` fits a channel's calibration curve to reference points."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...core.errors import InputError
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from ..errors import blaming
from ..options import Json
from ..printing import print_json, print_table
from ..table_options import reads_tables

if TYPE_CHECKING:
    from ...analysis import Calibration
    from ...protocols.tables.table import Table


@dataclass(frozen=True)
class _Point:
    """One reference point. Its fields are the keys of the JSON."""

    line: int
    reading: float
    reference: float
    residual: float
    """The fitted value less the reference."""


@dataclass(frozen=True)
class _Result:
    """A calibration curve, with the points that it was fitted to."""

    curve: "Calibration"
    points: list[_Point]
    column_names: list[str]
    """The names of the columns of the readings and of the references."""

    dropped_rows: int
    """How many rows lacked one of the two values."""

    @property
    def largest_residual(self) -> float:
        return max(abs(point.residual) for point in self.points)


@reads_tables
def calibrate(
    file: Annotated[Path, typer.Argument(help="A table of what the channel read beside the true value.")],
    reading: Annotated[str | None, typer.Option(metavar="COL", help="Its codes; by default the first column.")] = None,
    reference: Annotated[str | None, typer.Option(metavar="COL", help="The true values; by default the next.")] = None,
    degree: Annotated[int, typer.Option(min=1, max=7, help="Of the polynomial.")] = 1,
    form: TableOptions = NO_OPTIONS,
    as_json: Json = False,
) -> None:
    """Fit a channel's calibration to reference points, show the residuals, and print the keys to paste."""
    result = _fit_file(file, reading, reference, degree, form)
    keys = _config_keys(result.curve, degree)
    if as_json:
        print_json(_as_json(result, keys))
        return
    _print_points(result)
    print()
    print(_describe_residuals(result))
    print("\nFor the channel's table:")
    for key, value in keys.items():
        print(f"{key} = {value}")


def _fit_file(file: Path, reading: str | None, reference: str | None, degree: int, form: TableOptions) -> _Result:
    from ...analysis import fit_calibration
    from ..loaders.table_files import load_table

    table = load_table(file, form, [name for name in (reading, reference) if name])
    columns = _choose_columns(file, table, reading, reference)
    lines, (readings, references) = table.numbers(columns)
    with blaming(file):
        curve = fit_calibration(readings, references, degree)
    rows = zip(lines, readings.tolist(), references.tolist(), curve.residuals, strict=True)
    return _Result(
        curve=curve,
        points=[_Point(*row) for row in rows],
        column_names=[table.columns[column] for column in columns],
        dropped_rows=len(table.rows) - len(lines),
    )


def _choose_columns(file: Path, table: "Table", reading: str | None, reference: str | None) -> list[int]:
    """The indices of the readings' and the references' columns. In a table of only two, neither has to be named."""
    named = [table.index(name) for name in (reading, reference) if name]
    if len(named) == 2:
        return named
    if len(table.columns) != 2:
        raise InputError(f"{file}: name two of the columns {', '.join(table.columns)} with --reading and --reference")
    unnamed = [column for column in (0, 1) if column not in named]
    return named + unnamed if reading else unnamed + named


def _config_keys(curve: "Calibration", degree: int) -> dict[str, Any]:
    """The keys of a channel's table that apply the curve."""
    if degree == 1:
        offset, scale = curve.coefficients
        return {"scale": scale, "offset": offset}
    return {"scale": 1, "offset": 0, "polynomial": list(curve.coefficients)}


def _as_json(result: _Result, keys: dict[str, Any]) -> dict[str, Any]:
    return {
        "config": keys,
        "coefficients": result.curve.coefficients,
        "points": [asdict(point) for point in result.points],
        "residual_sd": result.curve.residual_sd,
        "largest_residual": result.largest_residual,
        "dropped_rows": result.dropped_rows,
    }


def _print_points(result: _Result) -> None:
    rows = [
        [point.line, f"{point.reading:.8g}", f"{point.reference:.8g}", f"{point.residual:+.3g}"]
        for point in result.points
    ]
    print_table(["line", *result.column_names, "residual"], rows)
    if result.dropped_rows:
        print(f"{result.dropped_rows} row(s) with a missing value are left out.")


def _describe_residuals(result: _Result) -> str:
    if result.curve.residual_sd is None:
        return "The curve must pass through so few points. Add one more to see how good it is."
    references = [point.reference for point in result.points]
    span = max(references) - min(references)
    largest = f"{result.largest_residual:.3g}"
    if span:
        largest += f", {100 * result.largest_residual / span:.2g} % of the span"
    return f"Residuals: standard deviation {result.curve.residual_sd:.3g}, largest {largest}."
