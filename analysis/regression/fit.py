"""A quality model from the runs of an experiment: the choice of its form, the fit, and whether to trust it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

from numpy.typing import ArrayLike

from ..groups import Groups
from ..significance import normality_p
from .checks import Cochran, FTest, Run, cochran_test, examine_runs, lack_of_fit, regression_test
from .experiment import Experiment, gather_runs
from .least_squares import Coefficient, Solution, pruned, solve
from .model import INTERCEPT, Factor, Form, Kind, Model

_AS_GOOD_ERROR_RATIO = 1.02
"""A simpler form is preferred while its prediction error is within this ratio of the least."""

_COLLINEAR_INFLATION = 100
"""A term gets a warning if collinearity raises its variance by more than this, and so its standard error tenfold."""

_ROUNDING_INFLATION = 1e12
"""Rounding in (XᵀX)⁻¹, times a variance inflation this large, shows in a prediction's spread."""

_MAX_NAMED_RUNS = 5
"""A warning names this many runs, and only counts the rest."""


@dataclass(frozen=True)
class Candidate:
    """A form of model that was tried."""

    kind: Kind

    prediction_error: float | None
    """Its cross-validated RMS error in the response's units, if it has one."""

    problem: str | None = None
    """Why it has none."""


@dataclass(frozen=True)
class Fit:
    """A fitted model, with the evidence for and against trusting it.

    The tests are made on the scale of the fit. A test is None when the runs do not allow it.
    """

    model: Model

    coefficients: dict[str, Coefficient]
    """By the name of their term, for the factors in their own units."""

    r2: float
    """The share of the variation that the model explains, on the scale of the fit."""

    predicted_r2: float | None
    """1 − (the model's cross-validated error / the mean's)², in the response's own units."""

    usable: bool
    """Whether the model predicts clearly better than the mean does."""

    regression: FTest | None
    """The test that the terms together explain anything."""

    lack_of_fit: FTest | None
    """The test that the model misses the runs by more than replicates differ."""

    cochran: Cochran | None
    """The test that the scatter is even."""

    normality_p: float | None
    """The p-value of the Anderson-Darling test that the residuals are normal."""

    removed: tuple[str, ...]
    """The names of the terms that pruning dropped."""

    candidates: tuple[Candidate, ...]
    """Every form that was tried, the chosen one among them."""

    runs: tuple[Run, ...]

    readings: int
    """The number of rows, before the readings of each run were averaged."""

    alpha: float
    """The significance level of the tests."""

    warnings: tuple[str, ...] = ()
    """Reasons for care, as sentences for a user."""

    @property
    def residuals(self) -> dict[str, float]:
        """Each run's residual on the scale of the fit, by the run's label."""
        return {run.label: run.residual for run in self.runs}

    @property
    def adequate(self) -> bool | None:
        """Whether the model passes the lack-of-fit test, or None if that could not be made."""
        if self.lack_of_fit is None:
            return None
        return self.lack_of_fit.p >= self.alpha

    @property
    def verdict(self) -> str:
        """The conclusion in a sentence or two, for a user."""
        kind = self.model.form.kind
        response = self.model.response
        if not self.usable:
            tried = "none of the forms predicts" if len(self.candidates) > 1 else f"the {kind} model does not predict"
            return f"There is no usable model: {tried} {response} from these factors clearly better than its mean does."
        explained = f"ln {response}" if kind == "power" else response
        opening = f"The {kind} model is usable: it explains {100 * self.r2:.0f} % of the variation in {explained}"
        if self.adequate is None:
            return f"{opening}. Its form could not be tested: that needs replicates, and more settings than terms."
        if self.adequate:
            return f"{opening}, and misses the runs by no more than replicates differ."
        return f"{opening}. But it misses the runs by more than replicates differ: a term or a factor is lacking."


def fit_model(
    settings: Mapping[str, ArrayLike],
    values: ArrayLike,
    kind: Kind | Literal["best"] = "linear",
    *,
    response: str = "y",
    runs: Sequence[object] | None = None,
    lines: Sequence[int] | None = None,
    prune: bool = False,
    intercept: bool = True,
    alpha: float = 0.05,
) -> Fit:
    """Fits a model of a quality parameter against the factors of an experiment, and tests it.

    The fit is by least squares. It assumes runs that are independent, with an even, normal scatter on the scale of the
    fit. The models and their tests follow Fedorov, Nagorkin and Vainer (2021); see docs/fitting.md.

    The model is usable if it beats the mean both in cross-validation and by the regression's F. The p-value of that F
    is multiplied by the number of models that this one was picked from.

    Args:
        settings: A column of numbers for each factor, by its name.
        values: The measured response in each row.
        kind: The form of the model. "best" takes the simplest that predicts about as well as any.
        response: The name of the measured parameter.
        runs: A label for each row. Rows with the same label are readings of one run, and are averaged.
        lines: A number for each row, such as its line in a file, by which messages and labels name it.
        prune: Drops the terms that are not significant, one by one.
        intercept: False makes the model pass through the origin.
        alpha: The significance level of the tests.

    Raises ValueError, in words for a user, for data that cannot be fitted.
    """
    if kind not in (*get_args(Kind), "best") or not 0 < alpha < 1:
        raise ValueError(f"the model must be {', '.join(get_args(Kind))} or best, and alpha between 0 and 1")
    experiment = gather_runs(settings, values, response, runs, lines)
    forms = _forms_to_try(experiment, kind, intercept)
    folds = experiment.folds(max(len(form.terms) for form in forms))
    unpruned, candidates = _choose_form(forms, experiment, folds)
    solution = pruned(unpruned, experiment.settings, experiment.values, alpha) if prune else unpruned
    form = solution.model.form
    unpruned_form = unpruned.model.form

    predicted_r2 = _predicted_r2(solution, experiment, folds)
    regression = regression_test(solution)
    corrected_alpha = alpha / _number_of_choices(candidates, unpruned_form, form)
    is_significant = regression is not None and regression.p < corrected_alpha
    predicts = predicted_r2 is None or predicted_r2 > 0

    kept_names = form.term_names
    fit = Fit(
        model=solution.model,
        coefficients=solution.coefficients(),
        r2=solution.r2,
        predicted_r2=predicted_r2,
        usable=is_significant and predicts,
        regression=regression,
        lack_of_fit=lack_of_fit(solution, experiment.setting_groups),
        cochran=cochran_test(solution.observed, experiment.setting_groups, alpha),
        normality_p=normality_p(solution.residuals),
        removed=tuple(name for name in unpruned_form.term_names if name not in kept_names),
        candidates=candidates,
        runs=examine_runs(solution, experiment.values, experiment.labels, alpha),
        readings=experiment.readings,
        alpha=alpha,
    )
    warnings = (*experiment.warnings, *_warnings(fit, solution, experiment.label_noun))
    return replace(fit, warnings=warnings)


def _forms_to_try(experiment: Experiment, kind: Kind | Literal["best"], intercept: bool) -> list[Form]:
    """Returns the full form of the kind that was asked for, or of every kind from the simplest."""
    factors = [Factor(name, float(column.min()), float(column.max())) for name, column in experiment.settings.items()]
    kinds: list[Kind]
    if kind == "best":
        kinds = list(get_args(Kind))
        if len(factors) == 1:
            kinds.remove("interaction")  # it would be the linear model again
    else:
        kinds = [kind]
    forms = [Form.full(each, factors) for each in kinds]
    if intercept:
        return forms
    return [replace(form, terms=tuple(term for term in form.terms if term != INTERCEPT)) for form in forms]


def _choose_form(forms: list[Form], experiment: Experiment, folds: Groups) -> tuple[Solution, tuple[Candidate, ...]]:
    """Returns the fit of the first form that cross-validates about as well as the best, and how each form fared."""
    candidates = []
    solutions = []
    errors = []
    for form in forms:
        try:
            solution = _solve_for(experiment, form)
        except ValueError as problem:
            candidates.append(Candidate(form.kind, None, str(problem)))
            continue
        solutions.append(solution)
        error = solution.prediction_error(folds)
        if error is None:
            errors.append(math.inf)
            candidates.append(Candidate(form.kind, None, "too few runs to cross-validate"))
        else:
            errors.append(error)
            candidates.append(Candidate(form.kind, error))
    if not solutions:
        raise ValueError(candidates[0].problem)

    acceptable_error = _AS_GOOD_ERROR_RATIO * min(errors)
    chosen = next(solution for solution, error in zip(solutions, errors, strict=True) if error <= acceptable_error)
    return chosen, tuple(candidates)


def _solve_for(experiment: Experiment, form: Form) -> Solution:
    if form.kind == "power" and experiment.why_no_logarithm:
        raise ValueError(experiment.why_no_logarithm)
    return solve(form, experiment.settings, experiment.values, experiment.response)


def _predicted_r2(solution: Solution, experiment: Experiment, folds: Groups) -> float | None:
    """Compares the model's cross-validated error with that of the plain mean."""
    mean_alone = Form("linear", solution.model.form.factors, (INTERCEPT,))
    error_of_mean = _solve_for(experiment, mean_alone).prediction_error(folds)
    error = solution.prediction_error(folds)
    if error is None or not error_of_mean:
        return None
    return 1 - (error / error_of_mean) ** 2


def _number_of_choices(candidates: Sequence[Candidate], unpruned: Form, chosen: Form) -> int:
    """Counts the models that the chosen one was picked from: the forms, times the ways to keep that many terms."""
    forms = sum(candidate.problem is None for candidate in candidates)
    offered_terms = sum(term != INTERCEPT for term in unpruned.terms)
    kept_terms = sum(term != INTERCEPT for term in chosen.terms)
    return max(forms, 1) * math.comb(offered_terms, kept_terms)


def _warnings(fit: Fit, solution: Solution, label_noun: str) -> list[str]:
    warnings = []
    if not fit.model.residual_sd:
        warnings.append("The fit is exact, which measurements never are: is the response computed from the factors?")
    if fit.cochran and fit.cochran.g > fit.cochran.critical:
        warnings.append("The scatter is uneven by Cochran's G, so probabilities are too high at some settings.")
    if fit.normality_p is not None and fit.normality_p < fit.alpha:
        warnings.append(f"The residuals are not normal (p = {fit.normality_p:.2g}); probabilities near 1 are rough.")

    outliers = [run.label for run in fit.runs if run.outlier]
    if outliers:
        named = _name_runs(outliers, label_noun)
        warnings.append(f"Too far from the model to be chance: {named}. Check the measurement.")
    influential = [run.label for run in fit.runs if run.influential]
    if influential:
        named = _name_runs(influential, label_noun)
        warnings.append(f"The coefficients depend heavily on {named}. Add runs near there.")

    inflations = zip(fit.coefficients, solution.variance_inflation, strict=True)
    collinear = [name for name, inflation in inflations if inflation > _COLLINEAR_INFLATION]
    if collinear and fit.model.form.has_intercept:
        warnings.append(f"Nearly collinear, so their separate effects are poorly known: {', '.join(collinear)}.")
    if solution.variance_inflation.max() > _ROUNDING_INFLATION:
        warnings.append("The terms are so collinear that rounding spoils probabilities, though not the coefficients.")
    return warnings


def _name_runs(labels: list[str], label_noun: str) -> str:
    """Lists runs for a warning, as "line 7" or "runs 1, 2, 3, 4, 5 and 2 more"."""
    noun = f"{label_noun}s" if len(labels) > 1 else label_noun
    named = f"{noun} {', '.join(labels[:_MAX_NAMED_RUNS])}"
    if len(labels) > _MAX_NAMED_RUNS:
        return f"{named} and {len(labels) - _MAX_NAMED_RUNS} more"
    return named
