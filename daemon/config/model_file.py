"""A fitted model as a file (docs/fitting.md)."""

import itertools
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from ...analysis.regression.fit import Fit
from ...analysis.regression.model import Model
from ...core.errors import InputError, OperationError
from ...core.files import read_file, replace_file
from ...core.text import decode_text


class ModelFile(BaseModel):
    """`residuals` are on the scale of the fit, by run label or else by line of the table named in `source`."""

    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal["dopusk-model"] = "dopusk-model"
    version: Literal[1] = 1
    model: Model
    source: str = ""
    usable: bool = True
    verdict: str = ""
    readings_per_run: float = 1.0
    residuals: dict[str, float] = {}

    @classmethod
    def of(cls, fit: Fit, source: str) -> Self:
        return cls(
            model=fit.model,
            source=source.encode(errors="replace").decode(),
            usable=fit.usable,
            verdict=fit.verdict,
            readings_per_run=fit.readings / len(fit.runs),
            residuals=fit.residuals,
        )


def save_model(path: Path, saved: ModelFile) -> None:
    try:
        replace_file(path, saved.model_dump_json(indent=1).encode())
    except OSError as error:
        raise OperationError(f"{path}: {error.strerror}") from None


def load_model(path: Path) -> ModelFile:
    try:
        saved = ModelFile.model_validate_json(decode_text(read_file(path), str(path)))
    except ValidationError as error:
        is_newer = error.errors()[0]["loc"] == ("version",)
        problem = "needs a newer dopusk" if is_newer else "is not a model that `dopusk fit --save` wrote"
        raise InputError(f"{path}: this {problem}") from None
    if flaw := _flaw(saved.model):
        raise InputError(f"{path}: the model is damaged: {flaw}; save it again with `dopusk fit --save`")
    return saved


def _flaw(model: Model) -> str | None:
    form, size = model.form, len(model.form.terms)
    floor = 0 if form.kind == "power" else -np.inf
    if not all(floor < factor.lowest < factor.highest for factor in form.factors):
        return "a factor's range is empty, or has no logarithm"
    if len({factor.name for factor in form.factors}) < len(form.factors):
        return "two factors have one name"
    terms = set(form.terms)
    if not 0 < len(terms) == size or not terms <= set(form.full(form.kind, form.factors).terms):
        return f"its terms are not those of the {form.kind} model of its factors"
    if not {(place,) for place in itertools.chain(*terms)} <= terms:
        return "a product or a square lacks its factor's own term"
    if {len(model.coded), len(model.inverse_gram), *map(len, model.inverse_gram)} != {size}:
        return f"coded and inverse_gram do not match its {size} terms"
    gram = np.array(model.inverse_gram)
    rounding = 1e-9 * np.abs(gram).max()
    if np.abs(gram - gram.T).max() > rounding or np.linalg.eigvalsh(gram)[0] <= -rounding:
        return "inverse_gram is not a covariance matrix"
    if model.residual_sd < 0 or model.dof <= 0:
        return "residual_sd is negative, or dof is not over 0"
    return None
