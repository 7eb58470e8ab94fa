"""The judgement of a study as JSON and as text."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ...analysis.doe.delta_curves import DeltaCurve
from ...analysis.doe.judgement import Judgement
from ...analysis.doe.study import Requirement, Study
from ...reports.summaries.judgements import method_sentences, probability_table
from .english import PlainTable, in_english, plain_table

_PRINTED_POINT_SPACING = 5
"""Every fifth point of a curve of P against δ is printed, which makes ten rows with round values of δ."""


def judgement_json(study: Study, judgement: Judgement) -> dict[str, Any]:
    """Makes the JSON of `dopusk judge`."""
    return {
        "meets": judgement.meets,
        "probability": judgement.joint.probability,
        "std_error": judgement.joint.std_error,
        "joint_p_min": judgement.joint.p_min,
        "parameters": {each.name: _parameter_json(each, judgement) for each in study.requirements},
        "correlations": [asdict(each) for each in judgement.correlations],
        "draws": judgement.draws,
        "warnings": judgement.warnings,
    }


def _parameter_json(requirement: Requirement, judgement: Judgement) -> dict[str, Any]:
    """Describes one parameter. JSON has no infinity, so a limit that is absent is null."""
    outlook = judgement.parameters[requirement.name]
    figures = {"median": outlook.median, "p05": outlook.p05, "p95": outlook.p95}
    if requirement.tolerance:
        figures |= asdict(requirement.tolerance)
    description: dict[str, Any] = {key: value if math.isfinite(value) else None for key, value in figures.items()}
    if outlook.chance:
        description |= asdict(outlook.chance)
        description["meets"] = outlook.chance.meets
    return description


def judgement_table(study: Study, judgement: Judgement) -> PlainTable:
    return plain_table(probability_table(study, judgement))


def judgement_sentences(judgement: Judgement) -> list[str]:
    """Gives the verdict, then how the probabilities were found, and then the warnings."""
    failing = [name for name, outlook in judgement.parameters.items() if outlook.chance and not outlook.chance.meets]
    if not judgement.joint.meets:
        failing.append("all together")
    verdict = "Reliable: every P meets p_min."
    if failing:
        verdict = f"Not reliable: P is under p_min for {', '.join(failing)}."
    warnings = [f"Warning: {warning}" for warning in judgement.warnings]
    return [verdict, *in_english(method_sentences(judgement)), *warnings]


def curve_table(name: str, curves: Sequence[DeltaCurve]) -> PlainTable:
    """Lists a parameter's P against δ, with a column for each level of the factors. The curves share their δ."""
    header = [f"δ of {name}", *(f"{curve.level}, around {curve.around:.5g}" for curve in curves)]
    deltas = curves[0].deltas
    rows = []
    for index in range(_PRINTED_POINT_SPACING, len(deltas), _PRINTED_POINT_SPACING):
        probabilities = [f"{curve.probabilities[index]:.4f}" for curve in curves]
        rows.append([f"{deltas[index]:g}", *probabilities])
    return header, rows
