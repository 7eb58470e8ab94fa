"""A cell's functions, its risk, and a batch's life as JSON and as sentences (docs/cell.md)."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ...analysis.reliability.estimates import Estimate
from ...analysis.reliability.functions import Unit, UnitMode
from ...analysis.reliability.risk import reliable_time, system_reliability, system_risk
from ...analysis.reliability.service_life import BatchComparison, BatchLife, LifeTable
from ...analysis.reliability.spares.plans import plan_spares
from ...reports.summaries.systems import plans_in
from ..loaders.batches import Batch, BatchReport
from ..loaders.system_files import RiskQuestion, Scheme

_NEGLIGIBLE_PROBABILITY = 1e-12
"""If a unit's modes leave less than this of its failures unexplained, that is rounding error."""

_CURVE_POINTS = 41
"""The curve of P(t) runs to twice the time in question. An odd number of points puts one at that very time."""


def state_table(scheme: Scheme) -> list[dict[str, Any]]:
    """Lists each way in which a unit can fail, and whether each function survives that failure alone."""
    rows = []
    for unit_name, unit in scheme.units.items():
        redundant_in = [function for function, structure in scheme.structures.items() if structure.survives(unit_name)]
        for mode in _all_modes(unit):
            surviving = {*mode.harmless_to, *redundant_in}
            survives = {function: function in surviving for function in scheme.functions}
            rows.append({"unit": unit_name, "mode": mode.name, "probability": mode.probability, "survives": survives})
    return rows


def _all_modes(unit: Unit) -> list[UnitMode]:
    """Gives a unit's failure modes, and one more for the failures that those do not account for."""
    modes = list(unit.modes)
    unexplained = 1 - unit.reliability - sum(mode.probability for mode in modes)
    if unexplained > _NEGLIGIBLE_PROBABILITY:
        modes.append(UnitMode("other" if modes else "any", unexplained, ()))
    return modes


def risk_report(question: RiskQuestion) -> dict[str, Any]:
    """Makes the JSON of `dopusk cell risk`.

    The system as it is stands at the top level. With an allowed risk there are also two plans of spares: `stepwise`,
    which adds one at a time, and `best`.
    """
    elements = question.elements
    allowed_risk = question.allowed_risk
    report = {
        "time": question.time,
        "allowed_risk": allowed_risk,
        "p_min": question.p_min,
        **asdict(system_risk(elements, question.time)),
    }
    if allowed_risk is not None:
        plans = asdict(plan_spares(elements, question.time, allowed_risk, least_fall=question.least_fall))
        report["stepwise"] = {**plans["stepwise"], "steps": plans["steps"]}
        report["best"] = plans["best"]
        report["proven"] = plans["proven"]
        report["cost_bound"] = plans["cost_bound"]

    times = np.linspace(0, 2 * question.time, _CURVE_POINTS)
    for plan in plans_in(report).values():
        plan["meets"] = None if allowed_risk is None else plan["risk"] <= allowed_risk
        plan["reliable_time"] = reliable_time(elements, question.p_min, plan["spares"])
        reliability = system_reliability(elements, times, plan["spares"])
        plan["curve"] = {"time": times.tolist(), "reliability": reliability.tolist()}
    report["verdict"] = _risk_verdict(report)
    return report


def _risk_verdict(report: dict[str, Any]) -> str:
    """Says what the risk is, whether that is allowed, and if not what spares can do about it."""
    risk = f"The risk over a time of {report['time']:g} is {report['risk']:.6g}"
    allowed_risk = report["allowed_risk"]
    if allowed_risk is None:
        return f"{risk}. Give an allowed_risk to have spares planned."
    if report["meets"]:
        return f"{risk}, within the allowed {allowed_risk:g}. No more spares are needed."
    return f"{risk}, over the allowed {allowed_risk:g}. {_search_outcome(report)}"


def _search_outcome(report: dict[str, Any]) -> str:
    best = report["best"]
    if not best and report["proven"]:
        return "No plan within max_spares can meet it."
    if not best:
        return "No plan was found to meet it, but the search was cut short and one may exist."
    outcome = f"costs {best['cost']:.10g} and leaves {best['risk']:.6g}"
    if report["proven"]:
        return f"The cheapest plan {outcome}."
    bound = f"all that is proven is that none costs under {report['cost_bound']:.10g}"
    return f"The best plan found {outcome}. The search was cut short: {bound}."


def batches_json(report: BatchReport) -> dict[str, Any]:
    """Makes the JSON of `dopusk cell batch-life` for measured batches."""
    batches = [{"name": batch.name, "left_out": batch.left_out, **asdict(life)} for batch, life in report.lives]
    return {
        "line": asdict(report.line),
        "confidence": report.confidence,
        "batches": batches,
        "comparison": asdict(report.comparison) if report.comparison else None,
        "warnings": report.warnings,
    }


def table_finding(table: LifeTable) -> str:
    """Says what the bins of a batch's life table add up to."""
    total = f"The sum over the bins is {table.total:.6g} a part"
    if table.centre is None:
        return f"{total}."
    return f"{total}, and the curve's centre is {table.centre:.4f}σ from the best end."


def batch_findings(report: BatchReport) -> list[str]:
    """Says how life depends on quality, how long each batch lasts, and whether two batches differ."""
    line = report.line
    findings = [
        f"Life falls from {line.best_life:g} at {line.best_at:.7g} to {line.worst_life:g} at {line.worst_at:.7g}."
    ]
    for batch, life in report.lives:
        findings += _batch_lines(batch, life, report.confidence)
    if report.comparison:
        findings.append(_comparison_finding(report.comparison, report.confidence))
    findings += [f"Warning: {warning}" for warning in report.warnings]
    return findings


def _batch_lines(batch: Batch, life: BatchLife, confidence: float) -> list[str]:
    parts = f"{life.parts} parts"
    if batch.left_out:
        parts += f" ({batch.left_out} more were empty or flagged)"
    limits = _confidence_limits(life.mean_life, confidence)
    return [
        f"{batch.name}: {parts}, mean {life.mean:.7g}, σ {life.sd:.4g}.",
        f"  Mean life {life.mean_life.value:.6g} ({limits}); 9 in 10 reach {life.life_90:.6g}.",
        f"  {table_finding(life.table)}",
    ]


def _comparison_finding(comparison: BatchComparison, confidence: float) -> str:
    difference = comparison.difference.value or 0
    if not comparison.significant:
        verdict = "No difference in life is shown"
    elif difference > 0:
        verdict = "The second batch has the longer life"
    else:
        verdict = "The second batch has the shorter life"
    evidence = f"{_confidence_limits(comparison.difference, confidence)}, p = {comparison.p:.2g}"
    return f"{verdict}: the difference is {difference:+.6g} a part ({evidence})."


def _confidence_limits(estimate: Estimate, confidence: float) -> str:
    return f"{100 * confidence:g} % limits {estimate.lower:.6g} to {estimate.upper:.6g}"
