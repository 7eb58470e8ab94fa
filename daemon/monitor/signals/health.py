"""Notices a sensor that is clipped, stuck or open. Each sample is judged by itself and those before it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ....core.records import Condition, Samples
from ....drivers.channels import ChannelSettings, cold_junction_c, is_at_rail, values_of
from ..alerts import messages
from .sample_buffer import Fault

_SECOND = 1_000_000_000
_CLEAR_AFTER_NS = 60 * _SECOND  # so that a sensor which clips in every cut has one alert
_OPEN_AFTER_NS = _SECOND
_LEAST_REPEATS = 10


@dataclass
class Health:
    """The latest `code` has come `repeats` times since `since_ns`. `last_bad_ns` holds the faults that are present."""

    code: float | None = None
    repeats: int = 0
    since_ns: int = 0
    last_bad_ns: dict[str, int] = field(default_factory=dict)

    def check(self, block: Samples, channels: Mapping[str, ChannelSettings]) -> tuple[list[Condition], list[Fault]]:
        """Changes of the sensor's state, and the stretches in which it was stuck."""
        settings = channels.get(block.channel) or ChannelSettings()
        held_ns, has_range = self._held_ns(block), settings.valid or settings.thermocouple
        if held_ns is None and not (has_range or self.last_bad_ns or _touches_rail(block)):
            return [], []
        at_rail, held_ns = is_at_rail(block.codes, block.bits), 0 if held_ns is None else held_ns
        opened, stuck = at_rail & (held_ns >= _OPEN_AFTER_NS), np.zeros_like(at_rail)
        if limit_s := settings.stuck_limit_s():
            stuck = ~at_rail & (held_ns >= limit_s * _SECOND)
        if has_range and not math.isnan(cold_junction_c(block, channels)):
            opened |= settings.is_invalid(values_of(block, channels))
        masks = {"sensor_clipped": at_rail & ~opened, "sensor_open": opened, "sensor_stuck": stuck}
        conditions = [each for kind, bad in masks.items() for each in self._changes(kind, bad, block)]
        if not stuck.any():
            return conditions, []
        edges = np.flatnonzero(np.diff(stuck, prepend=False, append=False)).reshape(-1, 2) + block.first
        time_ns = block.timebase.time_ns
        return conditions, [Fault(time_ns(first), time_ns(end - 1) + 1, "stuck") for first, end in edges.tolist()]

    def _held_ns(self, block: Samples) -> np.ndarray | None:
        """For how long each sample's code has stood, or 0 where it has come only a few times. None if that is all."""
        codes, since_ns = block.codes, self.since_ns
        earlier = self.repeats if codes[0] == self.code else 0
        same = (codes[1:] == codes[:-1]).tobytes() + b"\0"  # a 1 for each sample that the next repeats
        last = same.rfind(0, 0, -1) + 1
        self.code, self.repeats = float(codes[-1]), len(codes) - last + (0 if last else earlier)
        if last or not earlier:
            self.since_ns = block.timebase.time_ns(block.first + last)
        if same.find(0) + 1 + earlier < _LEAST_REPEATS and b"\1" * (_LEAST_REPEATS - 1) not in same:
            return None
        starts = np.concatenate([[0], 1 + np.flatnonzero(codes[1:] != codes[:-1]), [len(codes)]])
        lengths = np.diff(starts)
        times_ns, start = block.times_ns(), np.repeat(starts[:-1], lengths)
        goes_on = (start == 0) & bool(earlier)
        repeats = np.arange(len(codes)) - start + 1 + earlier * goes_on
        return np.where(repeats >= _LEAST_REPEATS, times_ns - np.where(goes_on, since_ns, times_ns[start]), 0)

    def _changes(self, kind: str, bad: np.ndarray, block: Samples) -> Iterator[Condition]:
        def change(time_ns: int, active: bool) -> Condition:
            return Condition(time_ns, kind, block.channel, active, *messages.sensor(kind, block.channel, active))

        last_ns = self.last_bad_ns.pop(kind, None)
        if bad.any():
            times_ns = block.times_ns()[bad]
            for spell in np.split(times_ns, 1 + np.flatnonzero(np.diff(times_ns) > _CLEAR_AFTER_NS)):
                if last_ns is not None and spell[0] - last_ns > _CLEAR_AFTER_NS:
                    yield change(last_ns + _CLEAR_AFTER_NS, active=False)
                    last_ns = None
                if last_ns is None:
                    yield change(int(spell[0]), active=True)
                last_ns = int(spell[-1])
        if last_ns is not None and block.last_ns - last_ns > _CLEAR_AFTER_NS:
            yield change(last_ns + _CLEAR_AFTER_NS, active=False)
        elif last_ns is not None:
            self.last_bad_ns[kind] = min(last_ns, block.last_ns)  # the clock may have been set back


def _touches_rail(block: Samples) -> bool:
    codes, rail = block.codes, 1 << block.bits >> 1
    return bool(rail) and not -rail < codes[codes.argmin()] <= codes[codes.argmax()] < rail - 1
