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
"""More results than the rows of any campaign, so that one can always be resumed."""

_SLIDE_CHANNELS = {"position": "slide_position", "speed": "slide_speed"}

_MISSED_POLLS_S = 0.25
"""A gap in the slide's channels of up to this does no harm, since the next position makes up for it."""

_BATCH_FRAMES = 50
"""Frames are reduced a second's worth at a time, since each reduction has a cost of its own."""

_PATIENCE_FRAMES = 1500
"""A channel that lags the others by half a minute is not waited for."""

_AFTER_DONE_S = 1.0
"""Samples are taken for so long after the program's end, to interpolate its last frames."""


@dataclass
class Trial:
    """A program under way. Its times are in seconds from `start_ns`."""

    start_ns: int
    label: dict[str, Any] | None
    """What the request called it, such as a campaign and a row."""
    steps_s: list[float] = field(default_factory=list)
    """When each step began."""
    done_s: float | None = None
    flag: str | None = None
    """The first doubt about its samples."""
    reduced: int = 0
    """The frames before this number have been dealt with."""
    travelled_mm: float = 0.0
    """The slide's path up to the first of the position's frames."""
    frames: dict[str, Frames] = field(default_factory=dict)
    """By the role of the channel."""
    reduction: Reduction = field(default_factory=Reduction)

    def frames_of(self, role: str) -> Frames:
        return self.frames.get(role) or Frames()

    def seconds(self, time_ns: int) -> float:
        return (time_ns - self.start_ns) / 1e9

    def doubt(self, flag: str, first_s: float, last_s: float) -> None:
        """Flags the trial for a fault in that time, unless that was before the first step or after the last."""
        if self.steps_s and last_s >= self.steps_s[0] and (self.done_s is None or first_s <= self.done_s):
            self.flag = self.flag or flag


@dataclass
class TrialState:
    """The program that is under way, and the results of those that were finished."""

    current: Trial | None = None
    latest: list[TrialResult] = field(default_factory=list)


def with_latest(results: Sequence[TrialResult], new: TrialResult) -> list[TrialResult]:
    """The latest result for each campaign and row, the oldest first. Runs that name neither share one place."""

    def place(result: TrialResult) -> str:
        return json.dumps([(result.trial or {}).get(key) for key in ("campaign", "row")])

    taken = place(new)
    return [*(each for each in results if place(each) != taken), new][-KEPT_TRIALS:]


class Trials:
    """Follows each program through the stand's events, and reduces its channels as they arrive."""

    def __init__(self, config: Config, state: TrialState) -> None:
        self._state = state
        self._channels = config.channels
        self._free_n = config.stand.free_n if config.stand else 0.0
        sensors = config.stand.sensors if config.stand else {}
        self._roles = _SLIDE_CHANNELS | sensors
        """The channel of each role."""

    def feed(self, record: Input) -> Iterator[TrialResult]:
        state = self._state
        trial = state.current
        match record:
            case StandEvent(time_ns, "run", detail):
                label = detail.get("trial")
                state.current = Trial(time_ns, label if isinstance(label, dict) else None)
            case _ if trial is None:
                pass
            case Samples() if record.channel in self._roles.values():
                self._gather(trial, record)
            case Gap() if record.channel in self._roles.values():
                first_s = trial.seconds(record.time_ns)
                end_s = trial.seconds(record.end_ns)
                if record.channel not in _SLIDE_CHANNELS.values() or end_s - first_s > _MISSED_POLLS_S:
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
                    result = self._finish(trial, time_ns, trial.done_s)
                    state.latest = with_latest(state.latest, result)
                    yield result
            case Started():
                state.current = None

    def _gather(self, trial: Trial, block: Samples) -> None:
        """Adds a block's good samples to the frames of its channel."""
        times_s = (block.times_ns() - trial.start_ns) / 1e9
        values = values_of(block, self._channels).astype(float)
        settings = self._channels.get(block.channel)
        faults = {
            "open": settings.is_invalid(values) if settings else ~np.isfinite(values),
            "clipped": is_at_rail(block.codes, block.bits),
        }
        last_s = math.inf if trial.done_s is None else trial.done_s + _AFTER_DONE_S
        is_good = (times_s >= 0) & (times_s <= last_s)
        for flag, is_bad in faults.items():
            is_good &= ~is_bad
            if is_bad.any():
                trial.doubt(flag, times_s[is_bad][0], times_s[is_bad][-1])
        if not is_good.any():
            return
        for role, channel in self._roles.items():
            if channel == block.channel:
                trial.frames.setdefault(role, Frames()).add(times_s[is_good], values[is_good])
        self._reduce_if_due(trial)

    def _reduce_if_due(self, trial: Trial) -> None:
        settled = [trial.frames_of(role).settled for role in self._roles]
        end = max(min(settled), max(settled) - _PATIENCE_FRAMES)
        if end >= trial.reduced + _BATCH_FRAMES:
            if end > min(settled):
                trial.doubt("gap", min(settled) * FRAME_S, end * FRAME_S)
            self._reduce(trial, end)

    def _reduce(self, trial: Trial, end: int) -> None:
        """Deals with the frames before number `end`.

        Only those in which some channel has a sample are taken, so a jump of the clock costs nothing.
        """
        if trial.done_s is not None:
            end = min(end, round(trial.done_s / FRAME_S))
        numbers = {number for each in trial.frames.values() for number in each.numbers if trial.reduced <= number < end}
        position = trial.frames_of("position")
        speed = trial.frames_of("speed")
        path_mm = np.zeros(0)
        if position.sums and speed.sums:
            known_s, positions_mm = position.points()
            path_mm = trial.travelled_mm + sliding_distance(known_s, positions_mm, speed.at(known_s))
            if numbers:
                times_s = (np.array(sorted(numbers)) + 0.5) * FRAME_S
                distances_mm = np.interp(times_s, known_s, path_mm)
                trial.reduction.add(_readings_at(times_s, distances_mm, trial), self._free_n)
        trial.reduced = max(trial.reduced, end)
        for each in trial.frames.values():
            each.forget(end)
        if len(path_mm):
            trial.travelled_mm = float(path_mm[-len(position.sums)])

    def _finish(self, trial: Trial, time_ns: int, done_s: float) -> TrialResult:
        self._reduce(trial, round(done_s / FRAME_S))
        has_every_channel = trial.frames.keys() >= self._roles.keys()
        flag = trial.flag or (None if has_every_channel else "gap")
        return TrialResult(time_ns, trial.label, flag, **trial.reduction.results())


def _readings_at(times_s: np.ndarray, distances_mm: np.ndarray, trial: Trial) -> Readings:
    """What the slide did and the sensors read in the frames with these middles."""
    speed = trial.frames_of("speed")
    speed_before, speed_after, after_s = speed.around(times_s)
    # A slide that sets off between two polls waits for its step, and till then the load may be changing.
    read_s = after_s + 1.5 * FRAME_S  # a poll is stamped with its schedule, and read a little later
    waits_for_step = np.searchsorted(trial.steps_s, times_s) < np.searchsorted(trial.steps_s, read_s)
    is_moving = (speed_before != 0) | ((speed_after != 0) & ~waits_for_step)
    sensors = (trial.frames_of(role).at(times_s) for role in SENSORS)
    return Readings(distances_mm, speed.at(times_s), is_moving, is_steady(speed_before, speed_after), *sensors)
