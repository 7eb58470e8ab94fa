"""A quality model from the runs of an experiment: the choice of its form, the fit, and whether to trust it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

from numpy.typing import ArrayLike

from .checks import Cochran, FTest, Run, cochran_test, examine_runs, lack_of_fit, normality_p, regression_test
from .experiment import Experiment, gather_runs
from .least_squares import Coefficient, Groups, Solution, pruned, solve
from .model import Factor, Form, Kind, Model

_AS_GOOD = 1.02  # a simpler form is preferred while its error is within this ratio of the least
_INFLATED = 100
_BEYOND_DOUBLES = 1e12  # rounding in (XᵀX)⁻¹, times this, shows in a prediction's spread
_NAMED_RUNS = 5


@dataclass(frozen=True)
class Candidate:
    """A form that was tried, with its cross-validated RMS error in the response's units, or why it has none."""

    kind: Kind
    prediction_error: float | None
    problem: str | None = None


@dataclass(frozen=True)
class Fit:
    """`r2` and the tests are on the scale of the fit; a test is None when the runs do not allow it.

    `predicted_r2` = 1 − (the model's cross-validated error / the mean's)², in the response's own units.
    """

    model: Model
    coefficients: dict[str, Coefficient]
    r2: float
    predicted_r2: float | None
    usable: bool
    regression: FTest | None
    lack_of_fit: FTest | None
    cochran: Cochran | None
    normality_p: float | None
    removed: tuple[str, ...]
    candidates: tuple[Candidate, ...]
    runs: tuple[Run, ...]
    readings: int
    alpha: float
    warnings: tuple[str, ...] = ()

    @property
    def residuals(self) -> dict[str, float]:
        return {run.label: run.residual for run in self.runs}

    @property
    def adequate(self) -> bool | None:
        return None if self.lack_of_fit is None else self.lack_of_fit.p >= self.alpha

    @property
    def verdict(self) -> str:
        kind, response = self.model.form.kind, self.model.response
        if not self.usable:
            tried = "none of the forms predicts" if len(self.candidates) > 1 else f"the {kind} model does not predict"
            return f"There is no usable model: {tried} {response} from these factors clearly better than its mean does."
        verdict = f"The {kind} model is usable: it explains {100 * self.r2:.0f} % of the variation in "
        verdict += f"{'ln ' * (kind == 'power')}{response}"
        if self.adequate is None:
            return f"{verdict}. Its form could not be tested: that needs replicates, and more settings than terms."
        if self.adequate:
            return f"{verdict}, and misses the runs by no more than replicates differ."
        return f"{verdict}. But it misses the runs by more than replicates differ: a term or a factor is lacking."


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
    """Least squares, for runs that are independent and have an even, normal scatter on the scale of the fit.

    Rows with one label in `runs` are readings of one run, and are averaged. `lines` numbers the rows in messages and
    labels. The model is usable if it beats the mean both in cross-validation and by the regression's F, whose p is
    multiplied by the number of models that it was picked from. Raises ValueError for data that cannot be fitted.
    """
    if kind not in (*get_args(Kind), "best") or not 0 < alpha < 1:
        raise ValueError(f"the model must be {', '.join(get_args(Kind))} or best, and alpha between 0 and 1")
    data = gather_runs(settings, values, response, runs, lines)
    factors = [Factor(name, float(each.min()), float(each.max())) for name, each in data.settings.items()]
    kinds: tuple[Kind, ...] = get_args(Kind) if kind == "best" else (kind,)
    forms = [Form.full(each, factors) for each in kinds if each == kind or each != "interaction" or len(factors) > 1]
    forms = [form if intercept else replace(form, terms=form.terms[1:]) for form in forms]
    folds = data.folds(len(forms[-1].terms))
    full, candidates = _choose(forms, data, folds)
    solution = pruned(full, data.settings, data.values, alpha) if prune else full
    names, all_names = solution.model.form.term_names, full.model.form.term_names

    error, regression = solution.prediction_error(folds), regression_test(solution)
    mean = solve(Form("linear", tuple(factors), ((),)), data.settings, data.values, response).prediction_error(folds)
    predicted_r2 = 1 - (error / mean) ** 2 if error is not None and mean else None
    choices = sum(each.problem is None for each in candidates) or 1
    choices *= math.comb(len(all_names) - intercept, len(names) - intercept)
    fit = Fit(
        model=solution.model,
        coefficients=solution.coefficients(),
        r2=solution.r2,
        predicted_r2=predicted_r2,
        usable=regression is not None and regression.p < alpha / choices and (predicted_r2 is None or predicted_r2 > 0),
        regression=regression,
        lack_of_fit=lack_of_fit(solution, data.groups),
        cochran=cochran_test(solution.observed, data.groups, alpha),
        normality_p=normality_p(solution.residuals),
        removed=tuple(name for name in all_names if name not in names),
        candidates=candidates,
        runs=examine_runs(solution, data.values, data.labels, alpha),
        readings=data.readings,
        alpha=alpha,
    )
    return replace(fit, warnings=(*data.warnings, *_warnings(fit, solution, data.unit)))


def _choose(forms: list[Form], data: Experiment, folds: Groups) -> tuple[Solution, tuple[Candidate, ...]]:
    solved: list[tuple[float, Solution]] = []
    candidates = []
    for form in forms:
        try:
            if form.kind == "power" and data.no_logarithm:
                raise ValueError(data.no_logarithm)
            solution = solve(form, data.settings, data.values, data.response)
        except ValueError as problem:
            candidates.append(Candidate(form.kind, None, str(problem)))
            continue
        error = solution.prediction_error(folds)
        solved.append((math.inf if error is None else error, solution))
        candidates.append(Candidate(form.kind, error, "too few runs to cross-validate" if error is None else None))
    if not solved:
        raise ValueError(candidates[0].problem)
    least = min(error for error, _ in solved)
    return next(solution for error, solution in solved if error <= _AS_GOOD * least), tuple(candidates)


def _warnings(fit: Fit, solution: Solution, unit: str) -> list[str]:
    def named(labels: list[str]) -> str:
        more = f" and {len(labels) - _NAMED_RUNS} more" if len(labels) > _NAMED_RUNS else ""
        return f"{unit}{'s' * (len(labels) > 1)} {', '.join(labels[:_NAMED_RUNS])}{more}"

    warnings = []
    if not fit.model.residual_sd:
        warnings.append("The fit is exact, which measurements never are: is the response computed from the factors?")
    if fit.cochran and fit.cochran.g > fit.cochran.critical:
        warnings.append("The scatter is uneven by Cochran's G, so probabilities are too high at some settings.")
    if fit.normality_p is not None and fit.normality_p < fit.alpha:
        warnings.append(f"The residuals are not normal (p = {fit.normality_p:.2g}); probabilities near 1 are rough.")
    if outliers := [run.label for run in fit.runs if run.outlier]:
        warnings.append(f"Too far from the model to be chance: {named(outliers)}. Check the measurement.")
    if influential := [run.label for run in fit.runs if run.influential]:
        warnings.append(f"The coefficients depend heavily on {named(influential)}. Add runs near there.")
    inflated = [name for name, each in zip(fit.coefficients, solution.inflation, strict=True) if each > _INFLATED]
    if inflated and () in fit.model.form.terms:
        warnings.append(f"Nearly collinear, so their separate effects are poorly known: {', '.join(inflated)}.")
    if solution.inflation.max() > _BEYOND_DOUBLES:
        warnings.append("The terms are so collinear that rounding spoils probabilities, though not the coefficients.")
    return warnings
