"""Functions, risk and batch life as JSON and as sentences (docs/cell.md)."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ...analysis.reliability.estimates import Estimate
from ...analysis.reliability.risk import reliable_time, system_reliability, system_risk
from ...analysis.reliability.service_life import LifeTable
from ...analysis.reliability.spares.plans import plan_spares
from ...reports.summaries.systems import plans_in as plans_in
from ..loaders.batches import BatchReport
from ..loaders.system_files import RiskQuestion, Scheme


def state_table(scheme: Scheme) -> list[dict[str, Any]]:
    """The paper's table: a row for each way to fail, and whether each function survives that failure alone."""
    rows = []
    for name, unit in scheme.units.items():
        modes = [(mode.name, mode.probability, mode.harmless_to) for mode in unit.modes]
        if (rest := 1 - unit.reliability - sum(mode.probability for mode in unit.modes)) > 1e-12:
            modes.append(("other" if modes else "any", rest, ()))
        covered = [function for function, structure in scheme.structures.items() if structure.survives(name)]
        for mode, probability, harmless in modes:
            survives = {each: each in harmless or each in covered for each in scheme.functions}
            rows.append({"unit": name, "mode": mode, "probability": probability, "survives": survives})
    return rows


def risk_report(question: RiskQuestion) -> dict[str, Any]:
    """The system as it is at the top level, and with an allowed risk also the two plans."""
    elements, time, allowed = question.elements, question.time, question.allowed_risk
    report = {"time": time, "allowed_risk": allowed, "p_min": question.p_min, **asdict(system_risk(elements, time))}
    if allowed is not None:
        plans = asdict(plan_spares(elements, time, allowed, least_fall=question.least_fall))
        plans["stepwise"]["steps"] = plans["steps"]
        report |= {key: plans[key] for key in ("stepwise", "best", "proven", "cost_bound")}
    times = np.linspace(0, 2 * time, 41)
    for plan in plans_in(report).values():
        plan["meets"] = None if allowed is None else plan["risk"] <= allowed
        plan["reliable_time"] = reliable_time(elements, question.p_min, plan["spares"])
        curve = system_reliability(elements, times, plan["spares"])
        plan["curve"] = {"time": times.tolist(), "reliability": curve.tolist()}
    report["verdict"] = _risk_verdict(report)
    return report


def _risk_verdict(report: dict[str, Any]) -> str:
    opening = f"The risk over a time of {report['time']:g} is {report['risk']:.6g}"
    if report["allowed_risk"] is None:
        return f"{opening}. Give an allowed_risk to have spares planned."
    if report["meets"]:
        return f"{opening}, within the allowed {report['allowed_risk']:g}. No more spares are needed."
    opening += f", over the allowed {report['allowed_risk']:g}."
    if not (best := report["best"]):
        if report["proven"]:
            return f"{opening} No plan within max_spares can meet it."
        return f"{opening} No plan was found to meet it, but the search was cut short and one may exist."
    outcome = f"costs {best['cost']:.10g} and leaves {best['risk']:.6g}"
    if report["proven"]:
        return f"{opening} The cheapest plan {outcome}."
    bound = f"all that is proven is that none costs under {report['cost_bound']:.10g}"
    return f"{opening} The best plan found {outcome}. The search was cut short: {bound}."


def batches_json(report: BatchReport) -> dict[str, Any]:
    batches = [{"name": batch.name, "left_out": batch.left_out, **asdict(life)} for batch, life in report.lives]
    return {
        "line": asdict(report.line),
        "confidence": report.confidence,
        "batches": batches,
        "comparison": report.comparison and asdict(report.comparison),
        "warnings": report.warnings,
    }


def table_finding(table: LifeTable) -> str:
    centre = "" if table.centre is None else f", and the curve's centre is {table.centre:.4f}σ from the best end"
    return f"The sum over the bins is {table.total:.6g} a part{centre}."


def batch_findings(report: BatchReport) -> list[str]:
    def limits(estimate: Estimate) -> str:
        return f"{100 * report.confidence:g} % limits {estimate.lower:.6g} to {estimate.upper:.6g}"

    line = report.line
    findings = [
        f"Life falls from {line.best_life:g} at {line.best_at:.7g} to {line.worst_life:g} at {line.worst_at:.7g}."
    ]
    for batch, life in report.lives:
        parts = f"{life.parts} parts" + (f" ({batch.left_out} more were empty or flagged)" if batch.left_out else "")
        findings += [
            f"{batch.name}: {parts}, mean {life.mean:.7g}, σ {life.sd:.4g}.",
            f"  Mean life {life.mean_life.value:.6g} ({limits(life.mean_life)}); 9 in 10 reach {life.life_90:.6g}.",
            f"  {table_finding(life.table)}",
        ]
    if comparison := report.comparison:
        difference = comparison.difference.value or 0
        verdict = f"The second batch has the {'longer' if difference > 0 else 'shorter'} life"
        verdict = verdict if comparison.significant else "No difference in life is shown"
        evidence = f"{limits(comparison.difference)}, p = {comparison.p:.2g}"
        findings.append(f"{verdict}: the difference is {difference:+.6g} a part ({evidence}).")
    return [*findings, *(f"Warning: {warning}" for warning in report.warnings)]
