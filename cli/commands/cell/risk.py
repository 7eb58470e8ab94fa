"""`dopusk cell risk` gives the expected loss from failures, and the spares that would lower it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...options import FailureLog, Json, OptionalConfig, Plot, protect_inputs
from ...printing import print_further_table, print_json, print_table


def risk(
    file: Annotated[Path, typer.Argument(help="Elements with their failure rates and losses, as risk-weekend.toml.")],
    log: FailureLog = None,
    config: OptionalConfig = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Give the risk and P(t) of elements in series, and the spares that bring the risk down to what is allowed."""
    from ...loaders.failure_log import cause_rates, failure_log_of
    from ...loaders.system_files import load_risk
    from ...views.systems import risk_report

    protect_inputs(plot, file, log, config)
    rates = cause_rates(failure_log_of(log, config)) if log or config else None
    report = risk_report(load_risk(file, rates))

    if plot:
        from ....reports.page import write_plot
        from ....reports.system_figures import risk_figures

        write_plot(plot, "Risk", [report["verdict"], *risk_figures(report)], file, log, config)
    if as_json:
        print_json(report)
        return
    print(report["verdict"])
    print()
    _print_plans(report)
    _print_steps(report)


def _print_plans(report: dict[str, Any]) -> None:
    """Prints a column for each plan of spares: how many of each element it has, and then what it comes to."""
    from ....reports.summaries.systems import plans_in

    plans = plans_in(report)
    element_rows = []
    for element, own_risk in report["element_risks"].items():
        spares = [plan["spares"][element] for plan in plans.values()]
        element_rows.append([element, f"{own_risk:.6g}", *spares])

    total_titles = {
        "cost": "cost",
        "risk": "risk",
        "reliability": f"P({report['time']:g})",
        "reliable_time": f"P ≥ {report['p_min']:g} until",
    }
    total_rows = []
    for key, title in total_titles.items():
        totals = ["no end" if plan[key] is None else f"{plan[key]:.6g}" for plan in plans.values()]
        total_rows.append([title, "", *totals])

    empty_row = [""]
    print_table(["spares of", "own risk", *plans], [*element_rows, empty_row, *total_rows])


def _print_steps(report: dict[str, Any]) -> None:
    """Prints how the stepwise plan came about, if there is one."""
    steps = report.get("stepwise", {}).get("steps") or []
    rows = [[step["element"], f"{step['risk']:.6g}"] for step in steps]
    print_further_table(["step: a spare for", "risk after it"], rows)
