"""A judgement as JSON and as text."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ...analysis.doe.judgement import Chance, DeltaCurve, Judgement
from ...analysis.doe.study import Study
from ...reports.summaries.judgements import judgement_method as judgement_method
from ...reports.summaries.judgements import judgement_table as judgement_table


def judgement_json(study: Study, judgement: Judgement) -> dict[str, Any]:
    def chance(found: Chance | None) -> dict[str, Any]:
        return {**asdict(found), "meets": found.meets} if found else {}

    parameters = {}
    for each in study.requirements:
        outlook = judgement.parameters[each.name]
        figures = {"median": outlook.median, "p05": outlook.p05, "p95": outlook.p95}
        figures |= asdict(each.tolerance) if each.tolerance else {}
        finite = {key: value if math.isfinite(value) else None for key, value in figures.items()}
        parameters[each.name] = finite | chance(outlook.chance)
    return {
        "meets": judgement.meets,
        "probability": judgement.joint.probability,
        "std_error": judgement.joint.std_error,
        "joint_p_min": judgement.joint.p_min,
        "parameters": parameters,
        "correlations": [asdict(each) for each in judgement.correlations],
        "draws": judgement.draws,
        "warnings": judgement.warnings,
    }


def judgement_sentences(judgement: Judgement) -> list[str]:
    short = [name for name, each in judgement.parameters.items() if each.chance and not each.chance.meets]
    short += [] if judgement.joint.meets else ["all together"]
    verdict = f"Not reliable: P is under p_min for {', '.join(short)}." if short else "Reliable: every P meets p_min."
    return [verdict, *judgement_method(judgement), *(f"Warning: {each}" for each in judgement.warnings)]


def curve_table(name: str, curves: Sequence[DeltaCurve]) -> tuple[list[str], list[list[str]]]:
    points = list(zip(curves[0].deltas, *(each.probabilities for each in curves), strict=True))[5::5]
    rows = [[f"{delta:g}", *(f"{each:.4f}" for each in found)] for delta, *found in points]
    return [f"δ of {name}", *(f"{each.level}, around {each.around:.5g}" for each in curves)], rows
