"""One window or cut of some channels, as calibrated values on one grid of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....analysis.signals.cuts import CutRule, frame_size, steady_part
from ....core.records import Samples
from ....drivers.channels import ChannelSettings, is_at_rail, values_of
from .sample_buffer import SampleBuffer
from .spans import Span

_FROZEN_SAMPLES = 100
"""No live sensor gives so many equal samples, even in a segment that is too short for the alert `sensor_stuck`."""

_EDGE_NS = 25_000_000
"""A gap this near before a cut may hide its beginning."""


@dataclass(frozen=True)
class Segment:
    """The values of some channels in one span of time."""

    values: dict[str, np.ndarray]
    """By channel. It is empty if any channel has no sample for the span."""
    rate_hz: float
    flag: str | None
    """A doubt about the samples."""


_MISSING = Segment({}, 0, "gap")


@dataclass(frozen=True)
class SegmentReader:
    """Reads segments out of the channels' buffers."""

    buffers: Mapping[str, SampleBuffer]
    channels: Mapping[str, ChannelSettings]

    def values(self, blocks: Sequence[Samples]) -> np.ndarray:
        """The calibrated values of one channel's blocks. They are calibrated in one piece where that is possible."""
        if any(block.cold_junction != blocks[0].cold_junction for block in blocks):
            return np.concatenate([values_of(block, self.channels) for block in blocks])
        codes = np.concatenate([block.codes for block in blocks])
        return values_of(replace(blocks[0], codes=codes), self.channels)

    def window(self, names: Sequence[str], span: Span) -> Segment:
        """The channels on the times of the fastest of them. A slower one holds each value until its next."""
        blocks_of = {name: self.buffers[name].read(span.first_ns, span.end_ns) for name in names}
        fastest = max(names, key=lambda name: sum(len(block.codes) for block in blocks_of[name]))
        grid = blocks_of[fastest]
        grid_begins_ns = grid[0].time_ns if grid else span.first_ns
        values_by_name = {}
        flag = span.flag
        for name, blocks in blocks_of.items():
            if not blocks or blocks[0].time_ns > grid_begins_ns:
                blocks = self.buffers[name].last_before(span.first_ns) + blocks
            if not blocks:
                return _MISSING
            values = self.values(blocks)
            flag = flag or self._flag(name, span, blocks, values)
            if name != fastest:
                grid_ns = _times_ns(grid) if grid else np.array([span.first_ns])
                latest = np.searchsorted(_times_ns(blocks), grid_ns, side="right") - 1
                values = values[np.maximum(latest, 0)]
            values_by_name[name] = values
        return Segment(values_by_name, grid[0].rate_hz if grid else 0, flag)

    def cut(self, names: Sequence[str], span: Span, lead: str, rule: CutRule, tare: bool) -> Segment:
        """The steady part of a cut that was found in the channel `lead`. A gap anywhere in the cut flags it."""
        cycle = self.buffers[lead].read(span.first_ns, span.end_ns)
        if not cycle:
            return _MISSING
        steady = steady_part(self.values(cycle), frame_size(cycle[0].rate_hz), rule.trim)
        times_ns = _times_ns(cycle)[steady]
        has_gap = any(self.buffers[name].flag(span.first_ns - _EDGE_NS, span.end_ns, "gap") for name in (lead, *names))
        flag = span.flag or ("gap" if has_gap else None)
        segment = self.window(names, Span(int(times_ns[0]), int(times_ns[-1]) + 1, flag))
        return self._tared(segment, names, span) if tare else segment

    def _tared(self, segment: Segment, names: Sequence[str], cut: Span) -> Segment:
        """The segment less each channel's level before the cut.

        That is taken late in the idle time, when the last cut has died away, but clear of this one's beginning.
        """
        idle_for_ns = cut.first_ns - cut.idle_ns
        idle = self.window(names, Span(cut.first_ns - idle_for_ns // 2, cut.first_ns - idle_for_ns // 8, segment.flag))
        if not idle.values:
            return Segment({}, segment.rate_hz, idle.flag)
        tared = {name: values - np.median(idle.values[name]) for name, values in segment.values.items()}
        return Segment(tared, segment.rate_hz, idle.flag)

    def _flag(self, name: str, span: Span, blocks: Sequence[Samples], values: np.ndarray) -> str | None:
        settings = self.channels.get(name) or ChannelSettings()
        if settings.is_invalid(values).any():
            return "open"
        if any(is_at_rail(block.codes, block.bits).any() for block in blocks):
            return "clipped"
        is_noisy_when_alive = 0 < settings.stuck_limit_s() <= 1
        if is_noisy_when_alive and len(values) >= _FROZEN_SAMPLES and not np.ptp(values):
            return "stuck"
        buffer = self.buffers[name]
        return buffer.flag(span.first_ns, span.end_ns, "gap") or buffer.flag(span.first_ns, span.end_ns, "stuck")


def _times_ns(blocks: Sequence[Samples]) -> np.ndarray:
    return np.concatenate([block.times_ns() for block in blocks])
