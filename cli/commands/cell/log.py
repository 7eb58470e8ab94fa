"""`dopusk cell log` gives the cell's dependability from a log of its failures."""

from typing import Annotated

import typer

from ....protocols.tables.options import NO_OPTIONS, TableOptions
from ...options import Json, OptionalConfig, Plot, Seed, positive, protect_inputs
from ...printing import print_further_table, print_json, print_lines
from ...table_options import reads_tables


@reads_tables
def log(
    file: Annotated[
        str | None, typer.Argument(help="A table of outages, or sessions. With none, the cell's own log.")
    ] = None,
    least_mtbf: Annotated[
        float | None, typer.Option(metavar="HOURS", callback=positive, help="Give the margin over this MTBF.")
    ] = None,
    confidence: Annotated[float, typer.Option(min=0.5, max=0.9999, help="Of the limits.")] = 0.9,
    seed: Seed = 0,
    config: OptionalConfig = None,
    plot: Plot = None,
    form: TableOptions = NO_OPTIONS,
    as_json: Json = False,
) -> None:
    """Give MTBF, MTTR, the failure flow and its trend, availability, losses by cause and the laws of the times."""
    from ...loaders.failure_log import failure_log_of
    from ...views.failures import dependability_rows, distribution_rows, fit_series, log_findings, log_json, loss_rows

    protect_inputs(plot, file, config)
    failure_log = failure_log_of(file, config, form)
    dependability = failure_log.dependability(confidence, least_mtbf)
    fitted_times = fit_series(failure_log.causes, seed)

    if plot:
        from ....reports.failure_pages import log_blocks
        from ....reports.page import write_plot

        write_plot(plot, "Failure log", log_blocks(failure_log, dependability, fitted_times), file, config)
    if as_json:
        print_json(log_json(dependability, fitted_times))
        return
    print_lines(log_findings(dependability))
    print_further_table(*dependability_rows(dependability))
    print_further_table(*loss_rows(dependability))
    print_further_table(*distribution_rows(fitted_times))
