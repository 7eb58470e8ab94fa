"""`dopusk cell cycle-time` gives the time that a part or a batch takes when failures are counted in."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from ....protocols.tables.options import NO_OPTIONS, TableOptions
from ...errors import blaming
from ...options import Json, OptionalConfig, Plot, Seed, protect_inputs
from ...printing import print_further_table, print_json, print_lines
from ...table_options import reads_tables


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
    form: TableOptions = NO_OPTIONS,
    as_json: Json = False,
) -> None:
    """Give the cycle time with failures, the throughput, a batch's chance of its deadline and the costliest failure."""
    from ....analysis import cycle_time as solve_cycle_time
    from ...loaders.failure_log import failure_log_of
    from ...loaders.stage_file import is_stage_file, option_hours, stage_question
    from ...views.failures import cdf_rows, cycle_findings, mode_rows

    protect_inputs(plot, file, config)
    source = Path(file) if file and is_stage_file(Path(file)) else failure_log_of(file, config, form)
    with blaming(file or "the failure log"):
        question = stage_question(source, service, scrap or [], best_laws, form)
        # An option takes the place of what the stage's file asks.
        times_h = [option_hours("--at", text) for text in at] if at else question.at
        deadline_h = question.deadline if deadline is None else option_hours("--deadline", deadline)
        parts = batch or question.batch
        result = solve_cycle_time(question.stage, times_h, parts, deadline_h, simulate=simulate, seed=seed)

    if plot:
        from ....reports.failure_pages import cycle_blocks
        from ....reports.page import write_plot

        write_plot(plot, "Cycle time", cycle_blocks(question.stage, result, seed), file, config)
    if as_json:
        print_json(asdict(result))
        return
    print_lines(cycle_findings(result))
    print_further_table(*mode_rows(result))
    print_further_table(*cdf_rows(result))
