"""Commands that turn a cell's failures into its dependability and its cycle time."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError
from .options import Json, OptionalConfig, Plot, Seed, positive, print_json, print_table, protect_inputs
from .table_options import UNAIDED, TableOptions, reads_tables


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
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Give MTBF, MTTR, the failure flow and its trend, availability, losses by cause and the laws of the times."""
    from .loaders.own_log import failure_log_of
    from .views.failures import figure_rows, fit_series, law_rows, log_findings, log_json, loss_rows

    protect_inputs(plot, file, config)
    history = failure_log_of(file, config, form)
    figures, series = history.dependability(confidence, least_mtbf), fit_series(history.causes, seed)
    if plot:
        from ..reports.failure_pages import log_blocks
        from ..reports.page import write_plot

        write_plot(plot, "Failure log", log_blocks(history, figures, series), file, config)
    if as_json:
        print_json(log_json(figures, series))
        return
    print(*log_findings(figures), sep="\n")
    _print_tables(figure_rows(figures), loss_rows(figures), law_rows(series))


@reads_tables
def cycle_time(
    file: Annotated[str | None, typer.Argument(help="A stage's TOML file, or a log as for `cell log`.")] = None,
    service: Annotated[
        str | None, typer.Option(metavar="TIME", help="Of one part, as 45s or 1h; or an earlier stage's TOML file.")
    ] = None,
    at: Annotated[list[str] | None, typer.Option(metavar="TIME", help="Give P(cycle ≤ TIME); may be repeated.")] = None,
    batch: Annotated[int | None, typer.Option(min=1, max=10**8, metavar="PARTS", help="Time a batch.")] = None,
    deadline: Annotated[str | None, typer.Option(metavar="TIME", help="For the batch.")] = None,
    scrap: Annotated[
        list[str] | None, typer.Option(metavar="CAUSE=SHARE", help="How often it spoils the part; may be repeated.")
    ] = None,
    best_laws: Annotated[bool, typer.Option("--best-laws", help="Fit a log by any law, not only Erlang's.")] = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Even if there is an exact solution.")] = False,
    seed: Seed = 0,
    config: OptionalConfig = None,
    plot: Plot = None,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Give the cycle time with failures, the throughput, a batch's chance of its deadline and the costliest failure."""
    from ..analysis import cycle_time as solve
    from .loaders.own_log import failure_log_of
    from .loaders.stage_file import is_stage_file, option_hours, stage_question
    from .views.failures import cdf_rows, cycle_findings, mode_rows

    protect_inputs(plot, file, config)
    source = Path(file) if file and is_stage_file(Path(file)) else failure_log_of(file, config, form)
    try:
        asked = stage_question(source, service, scrap or [], best_laws, form)
        times = [option_hours("--at", text) for text in at] if at else asked.at
        deadline_h = asked.deadline if deadline is None else option_hours("--deadline", deadline)
        result = solve(asked.stage, times, batch or asked.batch, deadline_h, simulate=simulate, seed=seed)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{file or 'the failure log'}: {error}") from None
    if plot:
        from ..reports.failure_pages import cycle_blocks
        from ..reports.page import write_plot

        write_plot(plot, "Cycle time", cycle_blocks(asked.stage, result, seed), file, config)
    if as_json:
        print_json(asdict(result))
        return
    print(*cycle_findings(result), sep="\n")
    _print_tables(mode_rows(result), cdf_rows(result))


def _print_tables(*tables: tuple[list[str], list[list[str]]]) -> None:
    for header, rows in tables:
        if rows:
            print()
            print_table(header, rows)


COMMANDS = log, cycle_time
