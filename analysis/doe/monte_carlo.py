"""Parts drawn at random, through every operation of a study."""

import math
from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
from scipy import special

from ..joint import correlation_root
from ..tolerance import FloatArray
from .scatter import Setting, draw
from .study import Study

_BATCH = 1 << 13  # its arrays stay in the processor's cache
_REACH, _STEPS = 8, 1 << 13


def simulate_parts(study: Study, settings: Mapping[str, Setting], draws: int, seed: int = 0) -> dict[str, FloatArray]:
    """Each parameter's value on `draws` parts. It is NaN where a power model met a factor that is not over 0.

    Drawing σ² from its scaled inverse χ², all coefficients jointly from N(b, σ²(XᵀX)⁻¹) and a residual from N(0, σ²)
    gives x·b + s·√(1 + xᵀ(XᵀX)⁻¹x)·T exactly, so one draw of Student's T stands for all of them.
    """
    rng, order = np.random.default_rng(seed), study.in_order()
    root = correlation_root(study.correlation_matrix()) if study.correlations else None
    parts = {each.name: np.empty(draws) for each in study.requirements}
    for start in range(0, draws, _BATCH):
        count = min(_BATCH, draws - start)
        values = {name: draw(settings[name], rng, count) for name in sorted(settings)}
        scores = {} if root is None else dict(zip(parts, root @ rng.standard_normal((len(root), count)), strict=True))
        for each in order:
            with np.errstate(all="ignore"):
                centre, spread, dof = study.predict(each.model, values)
                if scores:
                    errors = _score_to_t(dof)(scores[each.name])
                else:
                    errors = rng.standard_t(dof, count) if dof < math.inf else rng.standard_normal(count)
                fitted = np.where(np.isfinite(centre), centre + spread * errors, np.nan)
                values[each.name] = parts[each.name][start : start + count] = each.model.form.natural(fitted)
    return parts


@cache
def _score_to_t(dof: float) -> Callable[[FloatArray], FloatArray]:
    """Student's t of the same rank as a normal score. A table, since its quantile takes a microsecond a value."""
    if dof == math.inf:
        return lambda scores: scores
    tail = special.stdtrit(dof, special.ndtr(np.linspace(-_REACH, 0, _STEPS + 1)))
    table = np.concatenate([tail, -tail[-2::-1]])
    return lambda scores: table.take((scores * (_STEPS / _REACH) + (_STEPS + 0.5)).astype(np.intp), mode="clip")
