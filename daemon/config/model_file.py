"""A fitted model as a file (docs/fitting.md)."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ...analysis.regression.fit import Fit
from ...analysis.regression.model import Form, Model
from ...core.errors import InputError, OperationError
from ...core.files import read_file, replace_file
from ...core.text import decode_text

_ROUNDING = 1e-9
"""How far, relative to its largest entry, rounding may take a matrix from being symmetric and positive definite."""


class ModelFile(BaseModel):
    """The content of a file that `dopusk fit --save` writes."""

    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal["dopusk-model"] = "dopusk-model"
    version: Literal[1] = 1
    model: Model
    source: str = ""
    """The name of the table that was fitted."""
    usable: bool = True
    """False if the fit's `verdict` is that nothing should be predicted with it."""
    verdict: str = ""
    readings_per_run: float = 1.0
    residuals: dict[str, float] = {}
    """On the scale of the fit, by run label or else by line of the table."""

    @classmethod
    def of(cls, fit: Fit, source: str) -> Self:
        """Takes from a fit what is saved of it. A table's name that is not valid Unicode is made so."""
        return cls(
            model=fit.model,
            source=source.encode(errors="replace").decode(),
            usable=fit.usable,
            verdict=fit.verdict,
            readings_per_run=fit.readings / len(fit.runs),
            residuals=fit.residuals,
        )


def save_model(path: Path, saved: ModelFile) -> None:
    """Writes the file, replacing an earlier one in a single step."""
    try:
        replace_file(path, saved.model_dump_json(indent=1).encode())
    except OSError as error:
        raise OperationError(f"{path}: {error.strerror}") from None


def load_model(path: Path) -> ModelFile:
    """Reads the file, and refuses one whose model could not be computed with."""
    try:
        saved = ModelFile.model_validate_json(decode_text(read_file(path), str(path)))
    except ValidationError as error:
        is_newer = error.errors()[0]["loc"] == ("version",)
        problem = "needs a newer dopusk" if is_newer else "is not a model that `dopusk fit --save` wrote"
        raise InputError(f"{path}: this {problem}") from None
    if flaw := _flaw_of_form(saved.model.form) or _flaw_of_estimates(saved.model):
        raise InputError(f"{path}: the model is damaged: {flaw}; save it again with `dopusk fit --save`")
    return saved


def _flaw_of_form(form: Form) -> str | None:
    """Says what is wrong with a model's factors or terms, if anything is."""
    floor = 0 if form.kind == "power" else -np.inf
    if not all(floor < factor.lowest < factor.highest for factor in form.factors):
        return "a factor's range is empty, or has no logarithm"
    if len({factor.name for factor in form.factors}) < len(form.factors):
        return "two factors have one name"
    terms = set(form.terms)
    has_repeats = len(terms) < len(form.terms)
    if not terms or has_repeats or not terms.issubset(form.full(form.kind, form.factors).terms):
        return f"its terms are not those of the {form.kind} model of its factors"
    linear_terms = {(factor,) for term in terms for factor in term}
    if not linear_terms <= terms:
        return "a product or a square lacks its factor's own term"
    return None


def _flaw_of_estimates(model: Model) -> str | None:
    """Says what is wrong with a model's coefficients or their uncertainty, if anything is."""
    size = len(model.form.terms)
    lengths = {len(model.coded), len(model.inverse_gram), *map(len, model.inverse_gram)}
    if lengths != {size}:
        return f"coded and inverse_gram do not match its {size} terms"
    matrix = np.array(model.inverse_gram)
    rounding = _ROUNDING * np.abs(matrix).max()
    is_asymmetric = np.abs(matrix - matrix.T).max() > rounding
    if is_asymmetric or np.linalg.eigvalsh(matrix).min() <= -rounding:
        return "inverse_gram is not a covariance matrix"
    if model.residual_sd < 0 or model.dof <= 0:
        return "residual_sd is negative, or dof is not over 0"
    return None
