"""`dopusk forecast` forecasts the end of each run in a table, with no config and no daemon."""

from pathlib import Path
from typing import Annotated

import typer

from ...core.errors import InputError
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from ..options import Json, Plot, Where, split_names
from ..printing import print_json, print_lines, print_table
from ..table_options import reads_tables


@reads_tables
def forecast(
    file: Annotated[Path, typer.Argument(help="A table with a row for each measurement.")],
    value: Annotated[str, typer.Option(metavar="COL", help="The parameter.")],
    run: Annotated[str | None, typer.Option(metavar="COL", help="The tool or unit. By default all is one run.")] = None,
    usage: Annotated[str | None, typer.Option(metavar="COL", help="Numbers or dates; by default, rows.")] = None,
    lower: Annotated[float | None, typer.Option(help="The lower limit; with neither, those of a DFQ file.")] = None,
    upper: Annotated[float | None, typer.Option(help="The upper limit.")] = None,
    p_min: Annotated[float, typer.Option(help="The least acceptable chance of a good part.")] = 0.95,
    factors: Annotated[str, typer.Option(metavar="A,B", help="Columns of cutting conditions.")] = "",
    backtest: Annotated[bool, typer.Option("--backtest", help="Also try the method on the finished runs.")] = False,
    form: TableOptions = NO_OPTIONS,
    where: Where = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Forecast when each run of a table reaches its limit, learning from the others."""
    if not 0 < p_min < 1:
        raise InputError(f"--p-min {p_min:g}: give a probability between 0 and 1, as 0.95")

    from ...analysis import Tolerance
    from ..loaders.forecast_table import forecast_notes, forecast_runs, run_row, runs_of
    from ..loaders.selection import select

    factor_names = split_names(factors)
    columns = [value, *factor_names]
    if usage:
        columns.append(usage)
    selection = select(file, columns, run, where or (), form, usage)
    limits = selection.limits_of(value, lower, upper)
    runs = runs_of(selection, usage, value, factor_names)
    tolerance = Tolerance(*limits)
    result = {**forecast_runs(runs, tolerance, p_min, backtest), **selection.counts()}

    usage_name = usage or "parts"
    header = [run or "run", usage_name, value, "P next", f"P < {p_min:g} at", "limit at (5–95 %)"]
    rows = [run_row(run_forecast, p_min) for run_forecast in result["runs"]]
    notes = [f"{selection.summary()}.", *forecast_notes(result)]
    if plot:
        from ...reports.blocks import Rows
        from ...reports.forecast_page import forecast_blocks
        from ...reports.page import write_plot

        figures = forecast_blocks(runs, result, tolerance, usage_name, value)
        write_plot(plot, f"Forecast of {value}", [Rows(header, rows), *notes, *figures], file)
    if as_json:
        print_json(result)
        return
    print_table(header, rows)
    print()
    print_lines(notes)
