"""Commands that judge the cell as a system of units, and a batch by its service life."""

from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..core.errors import InputError
from .options import (
    DEFAULT_CONFIG,
    Json,
    OptionalConfig,
    Plot,
    Where,
    fraction,
    print_json,
    print_table,
    protect_inputs,
)
from .table_options import UNAIDED, TableOptions, reads_tables

if TYPE_CHECKING:
    from ..analysis import LifeTable

_Log = Annotated[str | None, typer.Option(metavar="TABLE", help="The failure log for `cause`; or give -c.")]
_SOURCES = "Measured parts: a table, or a session as `export` names it. Two are compared; none gives the paper's table."


def _rates(log: str | None, config: Path | None) -> dict[str, float] | None:
    from .loaders.own_log import cause_rates, failure_log_of

    return cause_rates(failure_log_of(log, config)) if log or config else None


def functions(
    file: Annotated[Path, typer.Argument(help="Units, their failure modes and structures, as functions-turning.toml.")],
    log: _Log = None,
    config: OptionalConfig = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Give the probability that the cell performs each function, and the units that matter most to it."""
    from .loaders.system_files import load_functions
    from .views.systems import state_table

    protect_inputs(plot, file, log, config)
    scheme = load_functions(file, _rates(log, config))
    results, states = scheme.solve(), state_table(scheme)
    findings = [f"{name}: P = {r.probability:.6f} (first order {r.first_order:.6f})" for name, r in results.items()]
    if plot:
        from ..reports.page import write_plot
        from ..reports.system_figures import functions_figure

        write_plot(plot, "Functions of the cell", [*findings, functions_figure(results)], file, log, config)
    if as_json:
        print_json({"functions": {name: asdict(result) for name, result in results.items()}, "table": states})
        return
    for finding, result in zip(findings, results.values(), strict=True):
        print(finding)
        rows = ([name, *(f"{x:.6f}" for x in asdict(each).values())] for name, each in result.importance.items())
        print_table(["unit", "Birnbaum", "gain", "criticality"], rows)
        print()
    print("1: the function survives this failure alone.")
    rows = ([r["unit"], r["mode"], f"{r['probability']:.6f}", *map(int, r["survives"].values())] for r in states)
    print_table(["unit", "mode", "probability", *results], rows)


def risk(
    file: Annotated[Path, typer.Argument(help="Elements with their failure rates and losses, as risk-weekend.toml.")],
    log: _Log = None,
    config: OptionalConfig = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Give the risk and P(t) of elements in series, and the spares that bring the risk down to what is allowed."""
    from .loaders.system_files import load_risk
    from .views.systems import plans_in, risk_report

    protect_inputs(plot, file, log, config)
    report = risk_report(load_risk(file, _rates(log, config)))
    if plot:
        from ..reports.page import write_plot
        from ..reports.system_figures import risk_figures

        write_plot(plot, "Risk", [report["verdict"], *risk_figures(report)], file, log, config)
    if as_json:
        print_json(report)
        return
    plans = plans_in(report)
    rows = [
        [name, f"{own:.6g}", *(plan["spares"][name] for plan in plans.values())]
        for name, own in report["element_risks"].items()
    ]
    totals = {"cost": "cost", "risk": "risk", "reliability": f"P({report['time']:g})"}
    for key, title in (totals | {"reliable_time": f"P ≥ {report['p_min']:g} until"}).items():
        rows.append([title, "", *("no end" if plan[key] is None else f"{plan[key]:.6g}" for plan in plans.values())])
    print(report["verdict"], "", sep="\n")
    print_table(["spares of", "own risk", *plans], [*rows[:-4], [""], *rows[-4:]])
    if steps := report.get("stepwise", {}).get("steps"):
        print()
        print_table(
            ["step: a spare for", "risk after it"], ([each["element"], f"{each['risk']:.6g}"] for each in steps)
        )


@reads_tables
def batch_life(
    best_life: Annotated[float, typer.Option(help="The life of the best part, b₀, in any unit.")],
    worst_life: Annotated[float, typer.Option(help="The life of the worst part, b₆.")],
    sources: Annotated[list[str] | None, typer.Argument(metavar="[BATCH [BATCH]]", help=_SOURCES)] = None,
    value: Annotated[str | None, typer.Option(metavar="NAME", help="The column or parameter that limits life.")] = None,
    best_at: Annotated[float | None, typer.Option(help="Its value in the best part; by default mean − 3σ.")] = None,
    worst_at: Annotated[float | None, typer.Option(help="Its value in the worst part; by default mean + 3σ.")] = None,
    where: Where = None,
    versus: Annotated[
        list[str] | None, typer.Option(metavar="COL=VALUE", help="The second batch's rows, in place of --where.")
    ] = None,
    confidence: Annotated[float, typer.Option(callback=fraction, help="Of the limits and the comparison.")] = 0.95,
    config: OptionalConfig = None,
    plot: Plot = None,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Turn the scatter of a quality parameter into the service life of a batch, or compare two batches."""
    from ..analysis import LifeLine, life_table
    from .loaders.batches import judge_batches, read_batch
    from .views.systems import batch_findings, batches_json, table_finding

    protect_inputs(plot, config, *(sources := sources or []))
    if (best_at is None) != (worst_at is None):
        raise InputError("give both --best-at and --worst-at, or neither")
    ends = None if best_at is None or worst_at is None else (best_at, worst_at)
    try:
        line = LifeLine(best_life, worst_life, *(ends or ()))
    except ValueError as error:
        raise InputError(str(error)) from None
    if sources and value and len(sources) <= 2:
        config = config or (DEFAULT_CONFIG if DEFAULT_CONFIG.exists() else None)
        chosen = [(sources[0], where), (sources[-1], versus or where)][: 2 if versus else len(sources)]
        batches = [read_batch(source, value, conditions or [], config, form) for source, conditions in chosen]
        report = judge_batches(batches, best_life, worst_life, ends, confidence)
        curves = [(batch.name, life.table, life.parts) for batch, life in report.lives]
        findings, result = batch_findings(report), batches_json(report)
    elif sources or value or where or versus:
        raise InputError("name one or two tables or sessions, and with --value the column or parameter to read")
    else:
        table = life_table(line, (line.best_at + line.worst_at) / 2, abs(line.worst_at - line.best_at) / 6)
        curves, findings, result = [("batch", table, None)], [table_finding(table)], asdict(table)
    if plot:
        from ..reports.page import write_plot
        from ..reports.system_figures import life_figure

        drawn = life_figure(curves, value or ("x" if ends else "x, in σ"))
        write_plot(plot, "Batch life", [*findings, drawn], *sources)
    if as_json:
        print_json(result)
        return
    if len(curves) == 1:
        _print_bins(curves[0][1])
    print(*findings, sep="\n")


def _print_bins(table: "LifeTable") -> None:
    digits = 8, 8, 6, 4, 6, 9
    rows = [[f"{x:.{n}g}" for x, n in zip(astuple(each), digits, strict=True) if x is not None] for each in table.bins]
    print_table(["from", "to", "life", "share", "life × share", "parts"][: len(rows[0])], rows)
    print()


COMMANDS = functions, risk, batch_life
