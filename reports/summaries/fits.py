"""The fit of a table, as JSON and as text."""

from collections.abc import Mapping

import numpy as np

from ...analysis import Fit
from ...analysis.regression.least_squares import Coefficient
from ...analysis.regression.model import Model
from ..formatting import shown
from .used_rows import UsedRows

COEFFICIENT_HEADER = "term", "value", "std error", "t", "p", "significant"


def equation(model: Model) -> str:
    slopes = dict(zip(model.form.term_names, (model.form.to_natural() @ model.coded).tolist(), strict=True))
    constant = [slopes.pop("intercept")] if "intercept" in slopes else []
    if model.form.kind == "power":
        parts = [f"{np.exp(each):.6g}" if abs(each) < 700 else f"exp({each:.6g})" for each in constant]
        return f"{model.response} = " + " · ".join(parts + [f"{name}^{each:.6g}" for name, each in slopes.items()])
    parts = [f"{each:.6g}" for each in constant] + [f"{each:.6g}·{name}" for name, each in slopes.items()]
    return f"{model.response} = " + " + ".join(parts).replace("+ -", "- ")


def coefficient_rows(coefficients: Mapping[str, Coefficient], alpha: float) -> list[list[str]]:
    rows = []
    for name, each in coefficients.items():
        significant = "–" if each.p is None else "yes" if each.p < alpha else "no"
        rows.append([name, shown(each.value, 6), shown(each.std_error), shown(each.t), shown(each.p, 2), significant])
    return rows


def findings(fit: Fit, rows: UsedRows) -> list[str]:
    model = fit.model
    lines = [
        f"{len(fit.runs)} runs; {rows.summary()}.",
        f"R² {fit.r2:.5f}, cross-validated {shown(fit.predicted_r2, 3)}. Scatter of "
        f"{'ln ' * (model.form.kind == 'power')}{model.response} {model.residual_sd:.4g} "
        f"on {model.dof:g} degrees of freedom.",
    ]
    for name, test in (("Regression", fit.regression), ("Lack of fit", fit.lack_of_fit)):
        if test:
            lines.append(f"{name}: F{test.dof} = {shown(test.f, 5)}, p = {test.p:.4g}.")
    if even := fit.cochran:
        plan = f"{even.settings} settings of {even.replicates} replicates"
        lines.append(f"Cochran's G = {even.g:.4f}, critical {even.critical:.4f} ({plan}).")
    if len(fit.candidates) > 1:
        errors = (f"{each.kind} {shown(each.prediction_error)}" for each in fit.candidates if not each.problem)
        lines.append(f"Cross-validated error in {model.response}: {', '.join(errors) or 'unknown'}.")
        lines += [f"Not compared, {each.kind}: {each.problem}." for each in fit.candidates if each.problem]
    if fit.removed:
        lines.append(f"Removed as insignificant: {', '.join(fit.removed)}.")
    return [*lines, *(f"Warning: {warning}" for warning in fit.warnings)]
