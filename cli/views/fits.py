"""The fit of a table as JSON and as text."""

from collections.abc import Mapping
from dataclasses import asdict

from ...analysis import Fit
from ...analysis.regression.least_squares import Coefficient
from ...analysis.regression.model import Model
from ...reports.summaries.fits import COEFFICIENT_COLUMNS, coefficient_cells, fit_sentences, model_equation
from ..loaders.selection import Selection
from .english import in_english

COEFFICIENT_HEADER = in_english(COEFFICIENT_COLUMNS)


def fit_json(fit: Fit, rows: Selection) -> dict[str, object]:
    """Makes the JSON of `dopusk fit`."""
    model = fit.model
    other_fields = asdict(fit)
    del other_fields["model"]
    del other_fields["readings"]
    return {
        "response": model.response,
        "model": model.form.kind,
        "equation": equation(model),
        "verdict": fit.verdict,
        "residual_sd": model.residual_sd,
        "dof": model.dof,
        "adequate": fit.adequate,
        **rows.counts(),
        **other_fields,
    }


def equation(model: Model) -> str:
    return model_equation(model).en


def coefficient_rows(coefficients: Mapping[str, Coefficient], alpha: float) -> list[list[str]]:
    return [in_english(row) for row in coefficient_cells(coefficients, alpha)]


def findings(fit: Fit, rows: Selection) -> list[str]:
    return in_english(fit_sentences(fit, rows))
