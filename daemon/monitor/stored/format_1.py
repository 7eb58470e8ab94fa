"""The migration of the state that format 1 stored, which was one dump of that release's classes.

It works on parsed JSON alone and names no class of today, so it needs no care when those change. It gives version 1 of
each component, from which their own migrations go on.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

FORMAT_1_ALGORITHM = "paths-1"
"""The algorithm that judged every session of format 1."""

_Json = Mapping[str, Any]

_INTERRUPTED_RUN = 0
_PRESENT_RUN = 1
"""Format 1 did not number runs. These two get these numbers, and the earlier ones count down from -1."""


def migrate_format_1(state: _Json) -> dict[str, Any]:
    """The same state in format 2. The models are carried over as caches, and what they remember also becomes facts."""
    parameters = state["parameters"]
    watches = parameters["watches"]
    ids = {name: f"{number}-f1" for number, name in enumerate(watches, 1)}
    facts = {
        "positions": state["positions"],
        "deduplication": state["ledgers"],
        "alerts": state["alerts"],
        "signals": state["signals"],
        "readings": {key: parameters[key] for key in ("operands", "timeline", "waiting")},
        "joins": parameters["joins"],
        "series": {
            "by_name": {name: _series(ids[name], name, watch) for name, watch in watches.items()},
            "begun": len(watches),
        },
        "outages": state["failures"],
        "stand": {"is_moving": state["stand_is_moving"]},
        "trials": state["trials"],
    }
    caches = {"models": {ids[name]: _model_cache(watch) for name, watch in watches.items()}, "cell": state["cell"]}
    return {
        "format": 2,
        "facts": {name: {"version": 1, "value": value} for name, value in facts.items()},
        "caches": {"algorithm": FORMAT_1_ALGORITHM, "value": caches},
    }


def _series(series_id: str, name: str, watch: _Json) -> dict[str, Any]:
    present = _counted_run(_PRESENT_RUN, watch["life"])
    if watch["life"]["run"]["since_step"] == 0:  # a correction of unknown size has been reported, and no part since
        present["corrections"] = [None]
    return {
        "id": series_id,
        "source": f"format 1: {watch['source']}",
        "names": [name],
        "runs": {
            "present": present,
            "interrupted": _counted_run(_INTERRUPTED_RUN, watch["ended"]) if watch["ended"] else None,
            "last_number": _PRESENT_RUN,
            "run_is_new": watch["run_is_new"],
        },
        "imports": watch["imports"],
        "first_run_number": -len(watch["past"]),
        "unfiled": list(_Memory(watch).observations()),
        "is_whole": False,
    }


def _counted_run(number: int, life: _Json) -> dict[str, Any]:
    return {"number": number, **{key: life[key] for key in ("name", "count", "first_usage", "last_usage", "edge")}}


def _model_cache(watch: _Json) -> dict[str, Any]:
    """The cache of the algorithm that format 1 had. Any other algorithm leaves it unread."""

    def learnt_run(number: int, life: _Json) -> dict[str, Any]:
        return {"number": number, "run": life["run"], "extremes": life["extremes"]}

    factors = watch["factors"]
    return {
        "forecaster": {
            "present": learnt_run(_PRESENT_RUN, watch["life"]),
            "interrupted": learnt_run(_INTERRUPTED_RUN, watch["ended"]) if watch["ended"] else None,
            "past": watch["past"],
            "factors": {"model": factors["model"], "effects": factors["effects"]},
            "pace": watch["pace"],
            "expected": watch["expected"],
            "innovation": watch["surprise"],
            "was_falling": watch["was_falling"],
        },
        "assessment": watch["latest"],
        "model_version": factors["latest"],
        "limit_z_scores": watch["scores"],
    }


class _Memory:
    """What a model of format 1 remembers of its runs, as observations in the parameter's own units.

    That is all there is of windows and of imported tables. Where the history has the measurements themselves, they
    take the place of these when a model is learnt again.
    """

    def __init__(self, watch: _Json) -> None:
        self._watch = watch
        self._time_ns = watch["latest"]["time_ns"] if watch["latest"] else 0
        model = watch["factors"]["model"]
        self._form = model["form"] if model else {"kind": "linear", "factors": [], "terms": []}
        self._is_power = self._form["kind"] == "power"

    def observations(self) -> Iterator[list[Any]]:
        past = self._watch["past"]
        for number, run in enumerate(past, -len(past)):
            yield from self._of_past_run(number, run)
        if self._watch["ended"]:
            yield from self._of_life(_INTERRUPTED_RUN, self._watch["ended"])
        yield from self._of_life(_PRESENT_RUN, self._watch["life"])

    def _of_past_run(self, number: int, run: _Json) -> Iterator[list[Any]]:
        """Only its smoothed path was kept. An imported run lacks its factors, and is taken at the middle setting."""
        factors = self._natural_factors(run["factors"] or [0.0] * len(self._form["factors"]))
        for age, value in zip(run["ages"], run["values"], strict=True):
            if age <= run["seen_until"]:
                yield self._observation(number, None, age, value, factors, is_smoothed=True)

    def _of_life(self, number: int, life: _Json) -> Iterator[list[Any]]:
        """Its points were kept without their steps, so they are given as they would have been at the last offset."""
        run = life["run"]
        for usage, value, terms, count in run["points"]:
            coded = [term for term, places in zip(terms, self._form["terms"], strict=True) if len(places) == 1]
            factors = self._natural_factors(coded)
            yield self._observation(number, life["name"], usage, value + run["offset"], factors, is_smoothed=count > 1)

    def _observation(
        self, number: int, name: str | None, usage: float, fitted: float, factors: _Json, is_smoothed: bool
    ) -> list[Any]:
        value = math.exp(fitted) if self._is_power else fitted
        return [self._time_ns, number, name, usage, value, factors, [], None, is_smoothed]

    def _natural_factors(self, coded: list[float]) -> dict[str, float]:
        """A factor was coded to ±1 over its range, which under a power model is that of its logarithm."""
        natural = {}
        for factor, coded_value in zip(self._form["factors"], coded, strict=False):
            lowest = factor["lowest"]
            highest = factor["highest"]
            fraction = (coded_value + 1) / 2
            if self._is_power:
                value = lowest * (highest / lowest) ** fraction
            else:
                value = lowest + (highest - lowest) * fraction
            natural[factor["name"]] = float(f"{value:.12g}")  # so that equal settings come out equal
        return natural
