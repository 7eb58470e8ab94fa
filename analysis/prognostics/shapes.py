"""The forms that a path may take, and what is believed of them before any measurement.

Age is a share of the run's present age, so nothing here depends on units.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import FloatArray

AHEAD = np.concatenate(
    [[0], np.geomspace(1e-4, 0.05, 6, endpoint=False), np.geomspace(0.05, 5, 27), [7, 10, 15, 25, 50, 100]]
)
"""Where future paths are given, as multiples of the run's age."""

DRAWS = 128
SHARES = (np.arange(DRAWS) + 0.5) / DRAWS
# The same shares in unrelated orders (a rank-1 lattice) stand in for random numbers.
MIXED_SHARES = SHARES[np.arange(DRAWS) * np.array([[49], [29], [75], [19]]) % DRAWS]

STEADY_PRIOR = 0.3
PACE_DOUBT = 0.3

_POWERS = np.array([1, 0.25, 0.5, 0.75, 1.25, 1.5, 2])
_RATES = np.array([-25, -12, -6, -3, -1.5, -0.7, 0.35, 0.7, 1.4, 2.8, 5.6])
_BENDS = np.array([(-0.3, -20), (-1, -20), (-0.3, -7), (-1, -7), (0.1, 5), (0.4, 5), (0.1, 12), (0.4, 12)])
LEVELS_OFF = np.concatenate([np.zeros(len(_POWERS), bool), (_RATES > -10) & (_RATES < 0), np.zeros(len(_BENDS), bool)])
_PRIOR = np.concatenate([[40], np.where(LEVELS_OFF, 0.2, 1)[1:]])

_MIDDLES, _SCORES = (AHEAD[1:] + AHEAD[:-1]) / 2, special.ndtri(MIXED_SHARES[3])[:, None]
PACES = (1 + _MIDDLES) ** (0.1 + PACE_DOUBT * _SCORES)
"""Beyond what the run shows, its pace may yet change as a power of its age."""

LEAST_STEPS = 0.7 * np.exp(0.4 * _SCORES) * -np.expm1(-4 * _MIDDLES) * np.diff(AHEAD)
"""Wear does not stop. After a run-in or a plateau, it is soon back at a good share of its mean pace so far."""

AT_REST = MIXED_SHARES[3][:, None] < 0.12
"""Yet a machine that has warmed up does stop. In these draws, the least pace is no more than that of late."""

KnownShape = tuple[FloatArray, FloatArray]


class Shapes(NamedTuple):
    """Each rises by 1 from the start until now, and is 0 now. The last is no rise at all, and has no `past` column."""

    past: FloatArray
    future_steps: FloatArray
    prior: FloatArray


def _usual(age: FloatArray) -> FloatArray:
    """Powers; exponentials that level off or steepen; and lines with a run-in or a steep end."""
    age, (heights, rates) = age[:, None], _BENDS.T
    bends = age + heights * np.exp(np.minimum(rates * (age - (rates > 0)), 30))
    return np.hstack([age**_POWERS, np.exp(np.minimum(_RATES * age, 30)), bends])


_NOW, _BEGUN = _usual(np.array([1.0, 0.0]))
_FUTURE_STEPS = np.pad(np.diff(_usual(1 + AHEAD) / (_NOW - _BEGUN), axis=0).T, ((0, 1), (0, 0)))


@lru_cache(maxsize=256)
def _usual_at(ages: bytes) -> Shapes:
    return Shapes((_usual(np.frombuffer(ages)) - _NOW) / (_NOW - _BEGUN), _FUTURE_STEPS, np.append(_PRIOR, 2))


def shapes_at(age: FloatArray, now: float, known: Sequence[KnownShape]) -> Shapes:
    """`known` are the ages and values of earlier runs. Each is as likely as all the usual shapes together."""
    usual = _usual_at(age.tobytes())
    if not known:
        return usual
    past, steps = [usual.past], [usual.future_steps[:-1]]
    for ages, values in known:
        before, after = np.interp(age * now, ages, values), np.interp((1 + AHEAD) * now, ages, values)
        size = max(float(np.ptp(before)), 1e-3 * float(np.ptp(values)))
        past.append((before - after[0])[:, None] / size)
        steps.append(np.diff(after)[None] / size)
    prior = np.insert(usual.prior, -1, np.full(len(known), _PRIOR.sum()))
    return Shapes(np.hstack(past), np.vstack([*steps, usual.future_steps[-1]]), prior)


class Wanders(NamedTuple):
    """Variances of independent scatter, of a random walk and of a slope that turns at random."""

    scatter: FloatArray
    walk: FloatArray
    turn: FloatArray
    prior: FloatArray


@lru_cache(maxsize=128)
def wanders_for(log2_step: float) -> Wanders:
    """The first is scatter alone. In each other, the wander equals the scatter of a mean over some stretch, from under
    a step to the whole run. All are scaled to about the same variance over one step.
    """
    step = 2**log2_step
    walks, turns = step / np.geomspace(step / 8, 0.5, 5) ** 2, 3 * step / np.geomspace(step / 4, 1, 6) ** 4
    walk = np.concatenate([[0], walks, np.zeros(len(turns)), walks[:1]])
    turn = np.concatenate([[0], np.zeros(len(walks)), turns, turns[1:2]])
    scale = 1 + walk * step / 3 + turn * step**3 / 9
    return Wanders(1 / scale, walk / scale, turn / scale, np.concatenate([[4], np.ones(len(walk) - 1)]))
