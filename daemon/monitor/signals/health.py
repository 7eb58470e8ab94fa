"""Notices a sensor that is clipped, stuck or open. Each sample is judged by itself and those before it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ....core.records import Condition, Samples
from ....drivers.channels import ChannelSettings, cold_junction_c, is_at_rail, values_of
from ..alerts import messages
from .sample_buffer import Fault

_SECOND_NS = 1_000_000_000

_CLEAR_AFTER_NS = 60 * _SECOND_NS
"""A fault ends after so long without a bad sample, so that a sensor which clips in every cut has one alert."""

_OPEN_AFTER_NS = _SECOND_NS
"""A sensor that stays at the end of its range for so long is not clipped, but disconnected."""

_LEAST_REPEATS = 10
"""Fewer equal codes in a row happen by chance, however slow the channel is."""


@dataclass
class Health:
    """The state of one sensor."""

    code: float | None = None
    """The latest code."""
    repeats: int = 0
    """How many times in a row it has come."""
    since_ns: int = 0
    """When it first did."""
    last_bad_ns: dict[str, int] = field(default_factory=dict)
    """For each fault that is present, the time of its last bad sample."""

    def check(self, block: Samples, channels: Mapping[str, ChannelSettings]) -> tuple[list[Condition], list[Fault]]:
        """The changes of the sensor's state in a block, and the times in which it was stuck."""
        settings = channels.get(block.channel) or ChannelSettings()
        has_range = bool(settings.valid or settings.thermocouple)
        unchanged_ns = self._unchanged_ns(block)
        if unchanged_ns is None:
            if not (has_range or self.last_bad_ns or _touches_rail(block)):
                return [], []  # the usual case, which has to be quick
            unchanged_ns = 0

        at_rail = is_at_rail(block.codes, block.bits)
        is_open = at_rail & (unchanged_ns >= _OPEN_AFTER_NS)
        if has_range and not math.isnan(cold_junction_c(block, channels)):
            is_open |= settings.is_invalid(values_of(block, channels))
        is_stuck = np.zeros_like(at_rail)
        if settings.stuck_limit_s():
            is_stuck = ~at_rail & (unchanged_ns >= settings.stuck_limit_s() * _SECOND_NS)

        conditions = [
            *self._changes("sensor_clipped", at_rail & ~is_open, block),
            *self._changes("sensor_open", is_open, block),
            *self._changes("sensor_stuck", is_stuck, block),
        ]
        return conditions, _stuck_times(is_stuck, block)

    def _unchanged_ns(self, block: Samples) -> np.ndarray | None:
        """For each sample, how long its code has stood, or 0 if it has come only a few times. None if all are 0."""
        codes = block.codes
        earlier_since_ns = self.since_ns
        earlier_repeats = self.repeats if codes[0] == self.code else 0

        # A byte for each sample, which is 1 if the next one repeats it. Bytes are far quicker to search than an array.
        is_repeated = (codes[1:] == codes[:-1]).tobytes() + b"\0"
        last_change = is_repeated.rfind(0, 0, -1) + 1
        self.code = float(codes[-1])
        self.repeats = len(codes) - last_change + (0 if last_change else earlier_repeats)
        if last_change or not earlier_repeats:
            self.since_ns = block.timebase.time_ns(block.first + last_change)
        first_repeats = earlier_repeats + is_repeated.find(0) + 1
        if first_repeats < _LEAST_REPEATS and b"\1" * (_LEAST_REPEATS - 1) not in is_repeated:
            return None

        changes = np.concatenate([[0], 1 + np.flatnonzero(codes[1:] != codes[:-1]), [len(codes)]])
        own_change = np.repeat(changes[:-1], np.diff(changes))  # for each sample, where its code began
        began_earlier = (own_change == 0) & bool(earlier_repeats)
        repeats = np.arange(len(codes)) - own_change + 1 + earlier_repeats * began_earlier
        times_ns = block.times_ns()
        since_ns = np.where(began_earlier, earlier_since_ns, times_ns[own_change])
        return np.where(repeats >= _LEAST_REPEATS, times_ns - since_ns, 0)

    def _changes(self, kind: str, is_bad: np.ndarray, block: Samples) -> Iterator[Condition]:
        """The beginnings and ends of one kind of fault, given which of the block's samples have it."""

        def change(time_ns: int, active: bool) -> Condition:
            return Condition.saying(time_ns, kind, block.channel, active, messages.sensor(kind, block.channel, active))

        last_bad_ns = self.last_bad_ns.pop(kind, None)
        if is_bad.any():
            times_ns = block.times_ns()[is_bad]
            for spell_ns in np.split(times_ns, 1 + np.flatnonzero(np.diff(times_ns) > _CLEAR_AFTER_NS)):
                if last_bad_ns is not None and spell_ns[0] - last_bad_ns > _CLEAR_AFTER_NS:
                    yield change(last_bad_ns + _CLEAR_AFTER_NS, active=False)
                    last_bad_ns = None
                if last_bad_ns is None:
                    yield change(int(spell_ns[0]), active=True)
                last_bad_ns = int(spell_ns[-1])
        if last_bad_ns is None:
            return
        if block.last_ns - last_bad_ns > _CLEAR_AFTER_NS:
            yield change(last_bad_ns + _CLEAR_AFTER_NS, active=False)
        else:
            self.last_bad_ns[kind] = min(last_bad_ns, block.last_ns)  # the clock may have been set back


def _touches_rail(block: Samples) -> bool:
    """Whether any code is at an end of the converter's range."""
    if not block.bits:
        return False
    rail = 1 << (block.bits - 1)
    codes = block.codes
    return not -rail < codes[codes.argmin()] <= codes[codes.argmax()] < rail - 1


def _stuck_times(is_stuck: np.ndarray, block: Samples) -> list[Fault]:
    if not is_stuck.any():
        return []
    edges = np.flatnonzero(np.diff(is_stuck, prepend=False, append=False)).reshape(-1, 2) + block.first
    time_ns = block.timebase.time_ns
    return [Fault(time_ns(first), time_ns(end - 1) + 1, "stuck") for first, end in edges.tolist()]
