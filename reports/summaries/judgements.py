"""A judgement as JSON and as text."""

from ...analysis.doe.judgement import Chance, Judgement
from ...analysis.doe.study import Study
from ..verdict import limits


def judgement_table(study: Study, judgement: Judgement) -> tuple[list[str], list[list[str]]]:
    def chance(found: Chance | None) -> list[str]:
        if not found:
            return []
        error = "" if found.std_error is None else f" ± {found.std_error:.5f}"
        return [f"{found.probability:.5f}{error}", *([f"{found.p_min:g}"] if found.p_min else [])]

    rows = []
    for each in study.requirements:
        outlook, allowed = judgement.parameters[each.name], limits(each.tolerance) if each.tolerance else ""
        spread = f"{outlook.p05:.6g} to {outlook.p95:.6g}"
        rows.append([each.name, f"{outlook.median:.6g}", spread, allowed, *chance(outlook.chance)])
    if len(judgement.chances) > 2 or judgement.joint.p_min:
        rows.append(["all together", "", "", "", *chance(judgement.joint)])
    return ["parameter", "median", "90 % of parts", "tolerance", "P", "p_min"], rows


def judgement_method(judgement: Judgement) -> list[str]:
    lines = []
    if judgement.draws:
        lines.append(f"By Monte Carlo, with {judgement.draws:,} draws; ± is one standard error.")
    for each in judgement.correlations:
        source = f"from {each.runs} runs" if each.runs else "as given"
        lines.append(f"The correlation of {' and '.join(each.between)} is {each.value:.2f}, {source}.")
    return lines
