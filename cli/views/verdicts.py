"""The verdict of a report as JSON and as text. Both are in English, whatever the language of the report."""

from collections.abc import Sequence
from pathlib import Path

from ...reports.inputs import Input, versions
from ...reports.verdict import Verdict
from .english import in_english


def verdict_json(report_path: Path, verdict: Verdict, inputs: Sequence[Input]) -> dict[str, object]:
    """Makes the JSON of `dopusk report`."""
    parameters = [finding.parameter for finding in verdict.findings if finding.parameter]
    return {
        "path": str(report_path),
        "verdict": verdict.state.key,
        "reasons": in_english(verdict.reasons),
        "parameters": {name: verdict.about(name).state.key for name in parameters},
        "inputs": [{"path": str(each.path), "sha256": each.sha256} for each in inputs],
        "versions": versions(),
    }


def verdict_lines(report_path: Path, verdict: Verdict) -> list[str]:
    """Gives the verdict, its reasons, and where the report is."""
    reasons = [f"- {reason}" for reason in verdict.reasons]
    return [f"{verdict.state.title}.", *reasons, f"The report is in {report_path}."]
