"""`dopusk cell functions` judges the cell as a system of units, each of which can fail in several ways."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...options import FailureLog, Json, OptionalConfig, Plot, protect_inputs
from ...printing import print_json, print_table

if TYPE_CHECKING:
    from ....analysis import FunctionReliability


def functions(
    file: Annotated[Path, typer.Argument(help="Units, their failure modes and structures, as functions-turning.toml.")],
    log: FailureLog = None,
    config: OptionalConfig = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Give the probability that the cell performs each function, and the units that matter most to it."""
    from ...loaders.failure_log import cause_rates, failure_log_of
    from ...loaders.system_files import load_functions
    from ...views.systems import state_table

    protect_inputs(plot, file, log, config)
    rates = cause_rates(failure_log_of(log, config)) if log or config else None
    scheme = load_functions(file, rates)
    results = scheme.solve()
    states = state_table(scheme)

    if plot:
        from ....reports.page import write_plot
        from ....reports.system_figures import functions_figure

        findings = [_finding(name, result) for name, result in results.items()]
        write_plot(plot, "Functions of the cell", [*findings, functions_figure(results)], file, log, config)
    if as_json:
        print_json({"functions": {name: asdict(result) for name, result in results.items()}, "table": states})
        return
    for name, result in results.items():
        print(_finding(name, result))
        _print_importance(result)
        print()
    _print_states(states, list(results))


def _finding(function: str, result: "FunctionReliability") -> str:
    return f"{function}: P = {result.probability:.6f} (first order {result.first_order:.6f})"


def _print_importance(result: "FunctionReliability") -> None:
    rows = [
        [unit, f"{importance.birnbaum:.6f}", f"{importance.gain:.6f}", f"{importance.criticality:.6f}"]
        for unit, importance in result.importance.items()
    ]
    print_table(["unit", "Birnbaum", "gain", "criticality"], rows)


def _print_states(states: Sequence[Mapping[str, Any]], function_names: Sequence[str]) -> None:
    """Prints a row for each failure mode of each unit, with the functions that survive it."""
    rows = []
    for state in states:
        survival_marks = [int(survives) for survives in state["survives"].values()]
        rows.append([state["unit"], state["mode"], f"{state['probability']:.6f}", *survival_marks])
    print("1: the function survives this failure alone.")
    print_table(["unit", "mode", "probability", *function_names], rows)
