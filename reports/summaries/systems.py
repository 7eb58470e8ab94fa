"""Functions, risk and batch life as JSON and as sentences (docs/cell.md)."""

from typing import Any


def plans_in(report: dict[str, Any]) -> dict[str, dict[str, Any]]:
    cheapest = "cheapest" if report.get("proven") else "best found"
    plans = {"as it is": report, "step by step": report.get("stepwise"), cheapest: report.get("best")}
    return {title: plan for title, plan in plans.items() if plan}
