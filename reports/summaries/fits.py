"""The equation, the coefficients and the tests of a regression model."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ...analysis import Fit
from ...analysis.regression.least_squares import Coefficient
from ...analysis.regression.model import Model
from ...core.translation import Text, _, joined, pgettext
from ..blocks import Cell, Rows
from ..formatting import NO_VALUE, significant
from ..terms import model_kind_name, term_name
from .used_rows import UsedRows

COEFFICIENT_COLUMNS = (
    pgettext("column", "term"),
    pgettext("column", "value"),
    pgettext("column", "std error"),
    "t",
    "p",
    pgettext("column", "significant"),
)

_LARGEST_EXPONENT = 700
"""A float holds e^x only for x within about ±709. Beyond this, a power model's constant is written as exp(x)."""


def model_equation(model: Model) -> Text:
    """Writes a model in the factors' own units, as `Ra = 0.2 + 5.1·feed` or `Ra = 5.6 · feed^0.85`."""
    natural = (model.form.to_natural() @ model.coded).tolist()
    slopes = dict(zip(model.form.term_names, natural, strict=True))
    intercept = slopes.pop("intercept", None)
    right_side = _product(intercept, slopes) if model.form.kind == "power" else _sum(intercept, slopes)
    return joined("", [f"{model.response} = ", right_side])


def _product(log_constant: float | None, exponents: Mapping[str, float]) -> Text:
    factors = []
    if log_constant is not None and abs(log_constant) < _LARGEST_EXPONENT:
        factors.append(significant(np.exp(log_constant), 6))
    elif log_constant is not None:
        factors.append(joined("", ["exp(", significant(log_constant, 6), ")"]))
    for name, exponent in exponents.items():
        factors.append(joined("", [f"{name}^", significant(exponent, 6)]))
    return joined(" · ", factors)


def _sum(intercept: float | None, slopes: Mapping[str, float]) -> Text:
    pieces: list[Text | str] = []
    if intercept is not None:
        pieces.append(significant(intercept, 6))
    for name, slope in slopes.items():
        if pieces:
            sign = " - " if math.copysign(1, slope) < 0 else " + "
            pieces += [sign, significant(abs(slope), 6), f"·{name}"]
        else:
            pieces += [significant(slope, 6), f"·{name}"]
    return joined("", pieces)


def coefficient_cells(coefficients: Mapping[str, Coefficient], alpha: float) -> list[list[Cell]]:
    """Makes a row of `COEFFICIENT_COLUMNS` for each term. One with a p under `alpha` is significant."""
    rows: list[list[Cell]] = []
    for term, coefficient in coefficients.items():
        rows.append(
            [
                term_name(term),
                significant(coefficient.value, 6),
                significant(coefficient.std_error),
                significant(coefficient.t),
                significant(coefficient.p, 2),
                _significance(coefficient.p, alpha),
            ]
        )
    return rows


def coefficient_table(coefficients: Mapping[str, Coefficient], alpha: float, model: Model) -> Rows:
    """Lists a model's coefficients under its equation."""
    return Rows(COEFFICIENT_COLUMNS, coefficient_cells(coefficients, alpha), model_equation(model))


def _significance(p: float | None, alpha: float) -> Text:
    if p is None:
        return NO_VALUE
    if p < alpha:
        return pgettext("is significant", "yes")
    return pgettext("is significant", "no")


def scatter_sentence(model: Model) -> Text:
    """States the scatter about a model. That of a power model is of the response's logarithm."""
    fitted = f"ln {model.response}" if model.form.kind == "power" else model.response
    return _(
        "Scatter of {response} {scatter:.4g} on {dof:g} degrees of freedom.",
        response=fitted,
        scatter=model.residual_sd,
        dof=model.dof,
    )


def fit_sentences(fit: Fit, rows: UsedRows) -> Iterator[Text]:
    """Says, a line at a time, what a fit rests on, how it passed its tests, and what to beware of."""
    yield _("{count} runs; {rows}.", count=len(fit.runs), rows=rows.description())
    explained = _("R² {r2:.5f}, cross-validated {predicted}.", r2=fit.r2, predicted=significant(fit.predicted_r2, 3))
    yield joined(" ", [explained, scatter_sentence(fit.model)])
    yield from _test_sentences(fit)
    if len(fit.candidates) > 1:
        yield from _comparison_sentences(fit)
    if fit.removed:
        yield _("Removed as insignificant: {terms}.", terms=joined(", ", map(term_name, fit.removed)))
    for warning in fit.warnings:
        yield pgettext("fit", "Warning: {warning}", warning=warning)


def _test_sentences(fit: Fit) -> Iterator[Text]:
    if fit.regression:
        test = fit.regression
        yield _("Regression: F{dof} = {f}, p = {p:.4g}.", dof=test.dof, f=significant(test.f, 5), p=test.p)
    if fit.lack_of_fit:
        test = fit.lack_of_fit
        yield _("Lack of fit: F{dof} = {f}, p = {p:.4g}.", dof=test.dof, f=significant(test.f, 5), p=test.p)
    if fit.cochran:
        yield _(
            "Cochran's G = {g:.4f}, critical {critical:.4f} ({settings} settings of {replicates} replicates).",
            g=fit.cochran.g,
            critical=fit.cochran.critical,
            settings=fit.cochran.settings,
            replicates=fit.cochran.replicates,
        )


def _comparison_sentences(fit: Fit) -> Iterator[Text]:
    """Says how well each form of model predicted, when the best one was chosen."""
    errors = []
    for candidate in fit.candidates:
        if not candidate.problem:
            errors.append(joined(" ", [model_kind_name(candidate.kind), significant(candidate.prediction_error)]))
    listed = joined(", ", errors) if errors else pgettext("cross-validated error", "unknown")
    yield _("Cross-validated error in {response}: {errors}.", response=fit.model.response, errors=listed)
    for candidate in fit.candidates:
        if candidate.problem:
            yield _("Not compared, {kind}: {problem}.", kind=model_kind_name(candidate.kind), problem=candidate.problem)
