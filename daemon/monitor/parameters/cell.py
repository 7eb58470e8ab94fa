"""All the parameters together: the chance that a part is good in every one, and which of them limits the cell."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ....analysis.joint import joint_probability
from ....core.records import Assessment, CellAssessment
from .tracker import WatchState

_KEPT = 0.998
_SHRINKING_PARTS = 10
_SAFE_SCORE = 4
_LARGEST_SURPRISE = 3.0
"""In standard deviations. One mistyped reading must not decide a correlation."""
_NO_SUMS = 0.0, 0.0, 0.0, 0.0


@dataclass
class CellState:
    """For each pair of parameters, the sums of 1, x², y² and xy of their surprises on the same part."""

    sums: dict[str, tuple[float, float, float, float]] = field(default_factory=dict)
    latest: CellAssessment | None = None
    fresh: dict[str, int] = field(default_factory=dict)
    """The parameters that have been assessed since the cell last was, each with its time. The latest is last."""

    def note(self, assessment: Assessment) -> None:
        self.fresh.pop(assessment.parameter, None)
        self.fresh[assessment.parameter] = assessment.time_ns


def learn_correlations(state: CellState, watches: Mapping[str, WatchState]) -> None:
    """Adds to the sums of each pair that was measured on one part, and of which at least one has just been assessed."""
    by_part: dict[tuple[str | None, float], list[tuple[str, float, bool]]] = defaultdict(list)
    for name, watch in sorted(watches.items()) if state.fresh else ():
        if watch.latest and watch.scores and watch.surprise is not None:
            surprise = min(max(watch.surprise, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
            by_part[watch.latest.run, watch.latest.usage].append((name, surprise, name in state.fresh))
    sums = state.sums
    for together in by_part.values():
        for (first, x, first_is_fresh), (second, y, second_is_fresh) in itertools.combinations(together, 2):
            if first_is_fresh or second_is_fresh:
                key = f"{first}/{second}"
                count, xx, yy, xy = sums.get(key, _NO_SUMS)
                sums[key] = _KEPT * count + 1, _KEPT * xx + x * x, _KEPT * yy + y * y, _KEPT * xy + x * y


def assess_cell(state: CellState, watches: Mapping[str, WatchState]) -> CellAssessment | None:
    """The cell's assessment, if any parameter has been assessed since the last one."""
    if not state.fresh:
        return None
    *_, time_ns = state.fresh.values()
    state.fresh = {}
    known = {name: (watch, watch.latest) for name, watch in watches.items() if watch.latest and watch.scores}
    if not known:
        return None
    risky = {
        name: watch.scores
        for name, (watch, _) in known.items()
        if watch.scores and min(-watch.scores[0], watch.scores[1]) < _SAFE_SCORE
    }
    probability = math.prod(
        at.probability or 0 for name, (_, at) in known.items() if name not in risky or len(risky) == 1
    )
    if len(risky) > 1:
        correlation = _correlations(state, list(risky))
        lower, upper = np.array(list(risky.values())).T
        probability *= joint_probability(lower, upper, correlation)
    limiting = min((at for _, at in known.values()), key=_urgency)
    state.latest = CellAssessment(time_ns, probability, limiting.parameter, limiting.usage_left, limiting.seconds_left)
    return state.latest


def _urgency(at: Assessment) -> tuple[float, ...]:
    """Parameters may count usage in different units, so time comes first where it is known."""
    return tuple(
        math.inf if each is None else each for each in (at.seconds_left, at.usage_left, at.probability, at.margin)
    )


def _correlations(state: CellState, names: Sequence[str]) -> np.ndarray:
    """The matrix of the parameters' correlations, each shrunk towards 0 while it rests on few parts."""
    pairs = itertools.combinations(names, 2)
    keys = (f"{first}/{second}" if first < second else f"{second}/{first}" for first, second in pairs)
    count, xx, yy, xy = np.array([state.sums.get(key, _NO_SUMS) for key in keys]).T
    spread = np.sqrt(xx * yy)
    upper = np.zeros((len(names), len(names)))
    upper[np.triu_indices(len(names), 1)] = xy / np.where(spread, spread, 1) * count / (count + _SHRINKING_PARTS)
    return upper + upper.T + np.eye(len(names))
