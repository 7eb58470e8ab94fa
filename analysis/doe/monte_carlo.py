"""Parts drawn at random, through every operation of a study."""

import math
from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy import special

from ..arrays import FloatArray
from ..joint import correlation_root
from .scatter import Setting, draw
from .study import Study

_BATCH_PARTS = 8192
"""This many parts are drawn at a time, so that their arrays stay in the processor's cache."""

_TABLE_MAX_Z_SCORE = 8
"""The table of t quantiles reaches this far each way. Only about one draw in 10¹⁵ lies beyond."""

_TABLE_STEPS = 8192
"""The number of the table's steps on each side of 0, which makes a step about a thousandth of a z-score."""


def simulate_parts(study: Study, settings: Mapping[str, Setting], draws: int, seed: int = 0) -> dict[str, FloatArray]:
    """Simulates `draws` parts, and returns each parameter's value on every one, by the parameter's name.

    Random factors are drawn independently of each other. In a chain, each part carries its own value from one operation
    to the next. A value is NaN where a power model met a factor that is not over 0.

    Drawing σ² from its scaled inverse χ², all coefficients jointly from N(b, σ²(XᵀX)⁻¹) and a residual from N(0, σ²)
    gives x·b + s·√(1 + xᵀ(XᵀX)⁻¹x)·T exactly, so one draw of Student's T stands for all of them. Correlated parameters
    are joined by a normal copula. See docs/experiments.md.
    """
    rng = np.random.default_rng(seed)
    requirements = study.in_order()
    root = correlation_root(study.correlation_matrix()) if study.correlations else None
    parts = {requirement.name: np.empty(draws) for requirement in study.requirements}

    for start in range(0, draws, _BATCH_PARTS):
        count = min(_BATCH_PARTS, draws - start)
        # The factors are drawn by name, so that the order in which they were given does not change the parts.
        values = {name: draw(settings[name], rng, count) for name in sorted(settings)}
        z_scores = {}
        if root is not None:
            correlated = root @ rng.standard_normal((len(root), count))
            z_scores = dict(zip(parts, correlated, strict=True))

        for requirement in requirements:
            with np.errstate(all="ignore"):
                centre, spread, dof = study.predict(requirement.model, values)
                errors = _t_of_same_rank(z_scores[requirement.name], dof) if z_scores else _draw_t(rng, dof, count)
                fitted = np.where(np.isfinite(centre), centre + spread * errors, np.nan)
                batch = requirement.model.form.natural(fitted)
            values[requirement.name] = batch  # a later operation may have it as a factor
            parts[requirement.name][start : start + count] = batch
    return parts


def _draw_t(rng: np.random.Generator, dof: float, count: int) -> FloatArray:
    if dof < math.inf:
        return rng.standard_t(dof, count)
    return rng.standard_normal(count)


def _t_of_same_rank(z_scores: FloatArray, dof: float) -> FloatArray:
    """Returns the values of Student's t that have the same rank as these standard normal ones.

    They come from a table, since computing a quantile of t takes a microsecond for each value.
    """
    if dof == math.inf:
        return z_scores
    steps_per_z_score = _TABLE_STEPS / _TABLE_MAX_Z_SCORE
    nearest_entries = (z_scores * steps_per_z_score + (_TABLE_STEPS + 0.5)).astype(np.intp)
    return _t_table(dof).take(nearest_entries, mode="clip")


@cache
def _t_table(dof: float) -> FloatArray:
    """Returns Student's t for evenly spaced z-scores. The upper half mirrors the lower, whose levels are more exact."""
    z_scores = np.linspace(-_TABLE_MAX_Z_SCORE, 0, _TABLE_STEPS + 1)
    up_to_zero = special.stdtrit(dof, special.ndtr(z_scores))
    above_zero = -up_to_zero[:-1][::-1]
    return np.concatenate([up_to_zero, above_zero])
