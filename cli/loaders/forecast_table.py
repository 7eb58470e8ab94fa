"""The work of `dopusk forecast`: splits a table into runs, forecasts each, and words the result for the terminal."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ...analysis import Tolerance
from ...analysis.prognostics.backtest import Measured, RunTable
from .selection import Selection

_FORECAST_KEYS = "limit_at", "p_min_at", "probability", "offset", "earlier_runs", "outlook", "fan"
"""The keys of a run's JSON that are null if it has too few measurements for a forecast."""

_FAN_QUANTILE_LEVELS = 0.05, 0.5, 0.95

_OUTLOOK_STEPS = 20
"""How many points ahead the probability and the fan are given at, which is enough to draw them."""

_OUTLOOK_REACH = 1.5
"""They go on this many times the longest likely usage left, so that the fall of the probability is seen whole."""

_USAGE_DIGITS = 4
"""The significant digits of a printed usage, on a counter that began with the run."""


def runs_of(selection: Selection, usage: str | None, value: str, factors: Sequence[str]) -> dict[str, Measured]:
    """Groups a table's rows into runs by their labels, each in order of usage.

    With no labels all rows are one run. With no `usage` column, the rows of a run are counted from 1.
    """
    row_count = len(selection.lines)
    labels = selection.labels or ["all"] * row_count
    indices_of_run = defaultdict(list)
    for index, label in enumerate(labels):
        indices_of_run[label].append(index)

    factor_columns = np.array([selection.columns[name] for name in factors])
    settings = factor_columns.reshape(len(factors), row_count).T  # a row for each row, even with no factors
    runs = {}
    for name, indices in indices_of_run.items():
        usages = selection.columns[usage][indices] if usage else np.arange(1.0, len(indices) + 1)
        values = selection.columns[value][indices]
        order = np.argsort(usages, kind="stable")
        runs[name] = Measured(usages[order], values[order], settings[indices][order])
    return runs


def forecast_runs(runs: dict[str, Measured], tolerance: Tolerance, p_min: float, backtest: bool) -> dict[str, Any]:
    """Forecasts each run from the others, and gives the command's JSON."""
    table = RunTable(runs, tolerance)
    result: dict[str, Any] = {
        "p_min": p_min,
        "runs": [_run_json(name, run, table, tolerance, p_min) for name, run in runs.items()],
    }
    if backtest:
        result["backtest"] = _backtest_json(table)
    return result


def _backtest_json(table: RunTable) -> dict[str, Any] | None:
    backtest = table.backtest()
    if not backtest:
        return None
    trials = [{**asdict(trial), "limit_at": trial.limit_at._asdict()} for trial in backtest.trials]
    return {**vars(backtest), "trials": trials}


def _run_json(name: str, run: Measured, table: RunTable, tolerance: Tolerance, p_min: float) -> dict[str, Any]:
    """Describes a run and its forecast. If it has reached a limit, `limit_at` is when that really happened."""
    reached_at = table.reached_at(name)
    forecast = _forecast_json(name, table, tolerance, p_min)
    if reached_at is not None:
        forecast["limit_at"] = {"p05": reached_at, "p50": reached_at, "p95": reached_at}
    return {
        "run": name,
        "measurements": len(run.usage),
        "first_usage": float(run.usage[0]),
        "usage": float(run.usage[-1]),
        "value": float(run.values[-1]),
        "margin": tolerance.reliability_margin(float(run.values.min()), float(run.values.max())),
        "reached": reached_at is not None,
        "outliers_at": table.outliers_at(name),
        **forecast,
    }


def _forecast_json(name: str, table: RunTable, tolerance: Tolerance, p_min: float) -> dict[str, Any]:
    forecast = table.forecast(name)
    if not forecast:
        return dict.fromkeys(_FORECAST_KEYS)
    usage_left = forecast.usage_left(tolerance, p_min)
    longest_left = usage_left.p95 or usage_left.p50 or 0
    reach = max(_OUTLOOK_REACH * longest_left, forecast.age / 2)  # a run with no end in sight is drawn on too
    from_now = np.linspace(0, reach, _OUTLOOK_STEPS + 1)
    ahead = from_now[1:]
    fan = np.quantile(forecast.means(from_now), _FAN_QUANTILE_LEVELS, axis=0)
    is_two_sided = np.isfinite(tolerance.upper - tolerance.lower)
    return {
        "limit_at": forecast.limit_after(tolerance).plus(forecast.usage)._asdict(),
        "p_min_at": usage_left.plus(forecast.usage)._asdict(),
        "probability": float(forecast.in_tolerance(tolerance, forecast.step)[0]),
        "offset": forecast.best_offset(tolerance) if is_two_sided else None,
        "earlier_runs": forecast.earlier_runs,
        "outlook": np.column_stack([forecast.usage + ahead, forecast.in_tolerance(tolerance, ahead)]).tolist(),
        "fan": np.column_stack([forecast.usage + from_now, *fan]).tolist(),
    }


def forecast_notes(result: dict[str, Any]) -> Iterator[str]:
    """Says under the table which readings were left out, and how the back-test went if one was asked for."""
    runs_with_outliers = [run for run in result["runs"] if run["outliers_at"]]
    if runs_with_outliers:
        count = sum(len(run["outliers_at"]) for run in runs_with_outliers)
        first = runs_with_outliers[0]
        place = f"run {first['run']} at {first['outliers_at'][0]:.15g}"
        yield f"{count} reading(s) beyond a limit left out as outliers, first in {place}."
    backtest = result.get("backtest")
    if backtest:
        yield (
            f"\nIn {len(backtest['trials'])} forecasts at 30, 50 and 70 % of a life, each from earlier runs only, the "
            f"90 % interval held the truth\n{backtest['coverage']:.0%} of the time, and the middle point missed by "
            f"{backtest['error']:.1%} of the life as a median."
        )
    elif "backtest" in result:
        yield "\nThere is nothing to back-test: that needs a run which reached its limit after several measurements."


def run_row(run: dict[str, Any], p_min: float) -> list[str]:
    """Makes a row of the printed table from a run's JSON."""
    probability = run["probability"]
    span = run["usage"] - run["first_usage"]
    p_min_at = _usage_quantiles(run["p_min_at"], span)
    limit_at = _usage_quantiles(run["limit_at"], span)
    if run["reached"]:
        limit_at = f"reached at {_rounded_usage(run['limit_at']['p50'], span)}"
        if probability is None or probability < p_min:
            p_min_at = ""
    return [
        run["run"],
        f"{run['usage']:.12g}",
        f"{run['value']:.8g}",
        "" if probability is None else f"{probability:.3f}",
        p_min_at,
        limit_at,
    ]


def _usage_quantiles(quantiles: dict[str, float | None] | None, span: float) -> str:
    """Writes when something is forecast to happen, as "120 (100–never)"."""
    if quantiles is None:
        return "not enough data"
    if quantiles["p05"] is None:
        return "never"
    earliest = _rounded_usage(quantiles["p05"], span)
    median = _rounded_usage(quantiles["p50"], span)
    latest = _rounded_usage(quantiles["p95"], span)
    return f"{median} ({earliest}–{latest})"


def _rounded_usage(usage: float | None, span: float) -> str:
    """Rounds a usage, keeping more digits where the counter is far larger than the run's `span`, as clock time is."""
    if usage is None:
        return "never"
    digits = _USAGE_DIGITS
    if 0 < span < abs(usage):
        digits += int(math.log10(abs(usage) / span))
    rounded = float(f"{usage:.{digits}g}")
    return f"{rounded:.15g}"  # written again, so that 12340 does not become 1.234e+04
