"""From the stand's events and channels to the results of each program that it finishes (docs/diagnosis.md)."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ....analysis.signals.tribology import is_steady, sliding_distance
from ....core.records import ClockStep, Gap, Input, Samples, StandEvent, Started, TrialResult
from ....drivers.channels import is_at_rail, values_of
from ...config.model import Config
from ...config.stand import SENSORS
from .frames import FRAME_S, Frames
from .reduction import Readings, Reduction

KEPT_TRIALS = 1000

_SLIDE = {"position": "slide_position", "speed": "slide_speed"}
_MISSED_POLLS_S = 0.25  # the next position makes up for them
_BATCH_FRAMES = 50
_PATIENCE_FRAMES = 1500
_AFTER_DONE_S = 1.0


@dataclass
class Trial:
    """A program under way. Its times are in seconds from `start_ns`, and the frames before `reduced` are dealt with.

    `travelled_mm` is the path up to the first of the position's frames.
    """

    start_ns: int
    label: dict[str, Any] | None
    steps_s: list[float] = field(default_factory=list)
    done_s: float | None = None
    flag: str | None = None
    reduced: int = 0
    travelled_mm: float = 0.0
    frames: dict[str, Frames] = field(default_factory=dict)
    reduction: Reduction = field(default_factory=Reduction)

    def seconds(self, time_ns: int) -> float:
        return (time_ns - self.start_ns) / 1e9

    def doubt(self, flag: str, first_s: float, last_s: float) -> None:
        """Before the first step a sensor may well be out of its range, with the bodies apart."""
        if self.steps_s and last_s >= self.steps_s[0] and (self.done_s is None or first_s <= self.done_s):
            self.flag = self.flag or flag


@dataclass
class TrialState:
    current: Trial | None = None
    latest: list[TrialResult] = field(default_factory=list)


def with_latest(results: Sequence[TrialResult], new: TrialResult) -> list[TrialResult]:
    """The latest result for each campaign and row, the oldest first. Runs that name neither share one place."""

    def place(result: TrialResult) -> str:
        return json.dumps([(result.trial or {}).get(key) for key in ("campaign", "row")])

    taken = place(new)
    return [*(each for each in results if place(each) != taken), new][-KEPT_TRIALS:]


class Trials:
    def __init__(self, config: Config, state: TrialState) -> None:
        self._state, self._channels = state, config.channels
        self._free_n = config.stand.free_n if config.stand else 0.0
        sensors = config.stand.sensors if config.stand else {}
        self._roles = _SLIDE | sensors

    def feed(self, record: Input) -> Iterator[TrialResult]:
        state, trial = self._state, self._state.current
        match record:
            case StandEvent(time_ns, "run", detail):
                label = detail.get("trial")
                state.current = Trial(time_ns, label if isinstance(label, dict) else None)
            case _ if trial is None:
                pass
            case Samples() if record.channel in self._roles.values():
                self._gather(trial, record)
            case Gap() if record.channel in self._roles.values():
                first_s, end_s = trial.seconds(record.time_ns), trial.seconds(record.end_ns)
                if record.channel not in _SLIDE.values() or end_s - first_s > _MISSED_POLLS_S:
                    trial.doubt("gap", first_s, end_s)
            case ClockStep():
                trial.flag = trial.flag or "gap"
            case StandEvent(time_ns, "step"):
                trial.steps_s.append(trial.seconds(time_ns))
            case StandEvent(time_ns, "done"):
                trial.done_s = trial.seconds(time_ns)
            case StandEvent(time_ns, "rest"):
                state.current = None
                if trial.done_s is not None:
                    state.latest = with_latest(state.latest, result := self._finish(trial, time_ns, trial.done_s))
                    yield result
            case Started():
                state.current = None

    def _gather(self, trial: Trial, block: Samples) -> None:
        times_s, values = (block.times_ns() - trial.start_ns) / 1e9, values_of(block, self._channels).astype(float)
        settings = self._channels.get(block.channel)
        faults = {
            "open": settings.is_invalid(values) if settings else ~np.isfinite(values),
            "clipped": is_at_rail(block.codes, block.bits),
        }
        good = (times_s >= 0) & (times_s <= (math.inf if trial.done_s is None else trial.done_s + _AFTER_DONE_S))
        for flag, bad in faults.items():
            good &= ~bad
            if bad.any():
                trial.doubt(flag, times_s[bad][0], times_s[bad][-1])
        if not good.any():
            return
        for role, channel in self._roles.items():
            if channel == block.channel:
                trial.frames.setdefault(role, Frames()).add(times_s[good], values[good])
        settled = [trial.frames.get(role, Frames()).settled for role in self._roles]
        end = max(min(settled), max(settled) - _PATIENCE_FRAMES)
        if end >= trial.reduced + _BATCH_FRAMES:
            if end > min(settled):
                trial.doubt("gap", min(settled) * FRAME_S, end * FRAME_S)
            self._reduce(trial, end)

    def _reduce(self, trial: Trial, end: int) -> None:
        """Only frames in which some channel has a sample are taken, so a jump of the clock costs nothing."""
        end = end if trial.done_s is None else min(end, round(trial.done_s / FRAME_S))
        numbers = sorted({at for each in trial.frames.values() for at in each.numbers if trial.reduced <= at < end})
        position, speed = (trial.frames.get(role, Frames()) for role in ("position", "speed"))
        path_mm = np.zeros(0)
        if position.sums and speed.sums:
            known_s, positions_mm = position.points()
            path_mm = trial.travelled_mm + sliding_distance(known_s, positions_mm, speed.at(known_s))
            if numbers:
                times_s = (np.array(numbers) + 0.5) * FRAME_S
                before, after, after_s = speed.around(times_s)
                # A slide that sets off between two polls waits for its step, and till then the load may be changing.
                read_s = after_s + 1.5 * FRAME_S  # a poll is stamped with its schedule, and read a little later
                waits = np.searchsorted(trial.steps_s, times_s) < np.searchsorted(trial.steps_s, read_s)
                frames = Readings(
                    np.interp(times_s, known_s, path_mm),
                    speed.at(times_s),
                    (before != 0) | ((after != 0) & ~waits),
                    is_steady(before, after),
                    *(trial.frames.get(role, Frames()).at(times_s) for role in SENSORS),
                )
                trial.reduction.add(frames, self._free_n)
        trial.reduced = max(trial.reduced, end)
        for each in trial.frames.values():
            each.forget(end)
        if len(path_mm):
            trial.travelled_mm = float(path_mm[-len(position.sums)])

    def _finish(self, trial: Trial, time_ns: int, done_s: float) -> TrialResult:
        self._reduce(trial, round(done_s / FRAME_S))
        flag = trial.flag or (None if trial.frames.keys() >= self._roles.keys() else "gap")
        return TrialResult(time_ns, trial.label, flag, **trial.reduction.results())
