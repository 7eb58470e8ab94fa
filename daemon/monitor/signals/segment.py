"""One window or cut of some channels, as calibrated values on one grid of time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....analysis.signals.cuts import CutRule, frame_size, steady_part
from ....core.records import Samples
from ....drivers.channels import ChannelSettings, is_at_rail, values_of
from .sample_buffer import Tape
from .spans import Span

_FROZEN_SAMPLES = 100
_EDGE_NS = 25_000_000  # a gap this near before a cut may hide its beginning


@dataclass(frozen=True)
class Stretch:
    """`values` is empty if a channel has no sample for it."""

    values: dict[str, np.ndarray]
    rate_hz: float
    flag: str | None


@dataclass(frozen=True)
class Reader:
    tapes: Mapping[str, Tape]
    channels: Mapping[str, ChannelSettings]

    def values(self, blocks: Sequence[Samples]) -> np.ndarray:
        if any(block.cold_junction != blocks[0].cold_junction for block in blocks):
            return np.concatenate([values_of(block, self.channels) for block in blocks])
        return values_of(replace(blocks[0], codes=np.concatenate([block.codes for block in blocks])), self.channels)

    def window(self, names: Sequence[str], span: Span) -> Stretch:
        """On the times of the fastest channel. A slower one holds each value until its next."""
        blocks = {name: self.tapes[name].read(span.first_ns, span.end_ns) for name in names}
        fastest = max(names, key=lambda name: sum(len(block.codes) for block in blocks[name]))
        grid, values, flag = blocks[fastest], {}, span.flag
        for name in names:
            held = blocks[name]
            if not held or held[0].time_ns > (grid[0].time_ns if grid else span.first_ns):
                held = self.tapes[name].last_before(span.first_ns) + held
            if not held:
                return Stretch({}, 0, "gap")
            read = self.values(held)
            flag = flag or self._flag(name, span, held, read)
            if name != fastest:
                grid_ns = _times_ns(grid) if grid else np.array([span.first_ns])
                read = read[np.maximum(np.searchsorted(_times_ns(held), grid_ns, side="right") - 1, 0)]
            values[name] = read
        return Stretch(values, grid[0].rate_hz if grid else 0, flag)

    def cut(self, names: Sequence[str], span: Span, lead: str, rule: CutRule, tare: bool) -> Stretch:
        """The steady part. A gap anywhere in the cycle flags it. The tare is taken late in the idle time before it."""
        if not (cycle := self.tapes[lead].read(span.first_ns, span.end_ns)):
            return Stretch({}, 0, "gap")
        steady = steady_part(self.values(cycle), frame_size(cycle[0].rate_hz), rule.trim)
        times_ns = _times_ns(cycle)[steady]
        flags = [self.tapes[name].flag(span.first_ns - _EDGE_NS, span.end_ns, "gap") for name in (lead, *names)]
        flag = next(filter(None, [span.flag, *flags]), None)
        stretch = self.window(names, Span(int(times_ns[0]), int(times_ns[-1]) + 1, flag))
        if not tare:
            return stretch
        idle_ns = span.first_ns - span.idle_ns
        idle = self.window(names, Span(span.first_ns - idle_ns // 2, span.first_ns - idle_ns // 8, stretch.flag))
        tared = {name: values - np.median(idle.values[name]) for name, values in stretch.values.items() if idle.values}
        return Stretch(tared, stretch.rate_hz, idle.flag)

    def _flag(self, name: str, span: Span, blocks: Sequence[Samples], values: np.ndarray) -> str | None:
        settings, tape = self.channels.get(name) or ChannelSettings(), self.tapes[name]
        if settings.is_invalid(values).any():
            return "open"
        if any(is_at_rail(block.codes, block.bits).any() for block in blocks):
            return "clipped"
        if 0 < settings.stuck_limit_s() <= 1 and len(values) >= _FROZEN_SAMPLES and not np.ptp(values):
            return "stuck"  # too short for the alert, yet no live sensor is so still
        return tape.flag(span.first_ns, span.end_ns, "gap") or tape.flag(span.first_ns, span.end_ns, "stuck")


def _times_ns(blocks: Sequence[Samples]) -> np.ndarray:
    return np.concatenate([block.times_ns() for block in blocks])
