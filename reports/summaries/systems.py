"""The plans of spares that the result of `cell risk` compares (docs/cell.md)."""

from typing import Any


def plans_in(report: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Gives each plan in the JSON of `cell risk` under its title. The first is the system as it is."""
    plans = {"as it is": report}
    if report.get("stepwise"):
        plans["step by step"] = report["stepwise"]
    if report.get("best"):
        title = "cheapest" if report.get("proven") else "best found"
        plans[title] = report["best"]
    return plans
