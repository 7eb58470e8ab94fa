"""`dopusk forecast`: a table of measurements as runs, and what is forecast of each."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from ...analysis import Tolerance
from ...analysis.prognostics.backtest import Measured, RunTable
from .selection import Selection


def runs_of(selection: Selection, usage: str | None, value: str, factors: Sequence[str]) -> dict[str, Measured]:
    columns, rows, runs = selection.columns, defaultdict(list), {}
    for row, name in enumerate(selection.labels or ["all"] * len(selection.lines)):
        rows[name].append(row)
    settings = np.array([columns[name] for name in factors]).reshape(len(factors), len(selection.lines)).T
    for name, places in rows.items():
        usages = columns[usage][places] if usage else np.arange(1.0, len(places) + 1)
        order = np.argsort(usages, kind="stable")
        runs[name] = Measured(usages[order], columns[value][places][order], settings[places][order])
    return runs


def forecast_runs(runs: dict[str, Measured], tolerance: Tolerance, p_min: float, backtest: bool) -> dict[str, Any]:
    table = RunTable(runs, tolerance)
    result: dict[str, Any] = {
        "p_min": p_min,
        "runs": [_describe(name, run, table, tolerance, p_min) for name, run in runs.items()],
    }
    if backtest:
        found = table.backtest()
        trials = found and [{**asdict(trial), "limit_at": trial.limit_at._asdict()} for trial in found.trials]
        result["backtest"] = found and {**vars(found), "trials": trials}
    return result


def _describe(name: str, run: Measured, table: RunTable, tolerance: Tolerance, p_min: float) -> dict[str, Any]:
    reached, forecast = table.reached_at(name), table.forecast(name)
    described = {
        "run": name,
        "measurements": len(run.usage),
        "first_usage": float(run.usage[0]),
        "usage": float(run.usage[-1]),
        "value": float(run.values[-1]),
        "margin": tolerance.reliability_margin(float(run.values.min()), float(run.values.max())),
        "reached": reached is not None,
        "outliers_at": table.outliers_at(name),
        **dict.fromkeys(["limit_at", "p_min_at", "probability", "offset", "earlier_runs", "outlook", "fan"]),
    }
    if forecast:
        left = forecast.usage_left(tolerance, p_min)
        ahead = np.linspace(0, max(1.5 * (left.p95 or left.p50 or 0), forecast.age / 2), 21)[1:]
        fan = np.quantile(forecast.means(from_now := np.append(0, ahead)), [0.05, 0.5, 0.95], axis=0)
        described |= {
            "limit_at": forecast.limit_after(tolerance).plus(forecast.usage)._asdict(),
            "p_min_at": left.plus(forecast.usage)._asdict(),
            "probability": float(forecast.in_tolerance(tolerance, forecast.step)[0]),
            "offset": forecast.best_offset(tolerance) if np.isfinite(tolerance.upper - tolerance.lower) else None,
            "earlier_runs": forecast.earlier_runs,
            "outlook": np.column_stack([forecast.usage + ahead, forecast.in_tolerance(tolerance, ahead)]).tolist(),
            "fan": np.column_stack([forecast.usage + from_now, *fan]).tolist(),
        }
    if reached is not None:
        described["limit_at"] = dict.fromkeys(["p05", "p50", "p95"], reached)
    return described


def forecast_notes(result: dict[str, Any]) -> Iterator[str]:
    if outliers := [(each["run"], at) for each in result["runs"] for at in each["outliers_at"]]:
        name, at = outliers[0]
        yield f"{len(outliers)} reading(s) beyond a limit left out as outliers, first in run {name} at {at:.15g}."
    if found := result.get("backtest"):
        yield (
            f"\nIn {len(found['trials'])} forecasts at 30, 50 and 70 % of a life, each from earlier runs only, the "
            f"90 % interval held the truth\n{found['coverage']:.0%} of the time, and the middle point missed by "
            f"{found['error']:.1%} of the life as a median."
        )
    elif "backtest" in result:
        yield "\nThere is nothing to back-test: that needs a run which reached its limit after several measurements."


def run_row(run: dict[str, Any], p_min: float) -> list[str]:
    chance, span = run["probability"], run["usage"] - run["first_usage"]
    falls_at, limit_at = _points(run["p_min_at"], span), _points(run["limit_at"], span)
    if run["reached"]:
        limit_at = f"reached at {_rounded(run['limit_at']['p50'], span)}"
        if chance is None or chance < p_min:
            falls_at = ""
    last = [f"{run['usage']:.12g}", f"{run['value']:.8g}"]
    return [run["run"], *last, "" if chance is None else f"{chance:.3f}", falls_at, limit_at]


def _points(points: dict[str, float | None] | None, span: float) -> str:
    if points is None:
        return "not enough data"
    low, middle, high = ("never" if point is None else _rounded(point, span) for point in points.values())
    return low if low == "never" else f"{middle} ({low}–{high})"


def _rounded(usage: float, span: float) -> str:
    """To four digits, and more where the counter is far larger than the run's `span`, as clock time is."""
    more = int(math.log10(abs(usage) / span)) if 0 < span < abs(usage) else 0
    return f"{float(f'{usage:.{4 + more}g}'):.15g}"
