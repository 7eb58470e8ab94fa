"""From blocks of samples to summaries, sensor faults, and the segments that parameters are made from."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....core.records import Condition, Gap, Samples, Summary
from ....drivers.channels import values_of
from ...config.model import Config
from ...config.outputs import SUMMARISED_OVER_HZ
from ...config.parameters import Source
from .health import Health
from .sample_buffer import SampleBuffer
from .segment import Segment, SegmentReader
from .spans import Cuts, Span, Windows
from .statistics import reduce

_PATIENCE_NS = 30_000_000_000
"""How long a window or a cut waits for another channel that it needs. After that, it is flagged as a gap."""

_BEFORE_IDLE_NS = 100_000_000
"""Samples are kept from so much earlier than a cut's idle time, as a margin for its tare."""

_NEVER_NS = 2**62


@dataclass
class Track:
    """The windows or the cuts of one channel, which any number of parameters may share."""

    lead: str
    """The channel that is divided."""
    spans: Windows | Cuts
    pending: list[Span] = field(default_factory=list)
    """Spans that have ended, and wait until the other channels that they need have come as far."""


@dataclass
class SignalState:
    """The samples that have not been used yet, and the state of each sensor."""

    buffers: dict[str, SampleBuffer] = field(default_factory=dict)
    health: dict[str, Health] = field(default_factory=dict)
    summaries: dict[str, Windows] = field(default_factory=dict)
    """The windows in which each fast channel is summarised."""
    tracks: dict[str, Track] = field(default_factory=dict)


class FinishedSegment(NamedTuple):
    """A window or a cut that is ready to become a parameter's reading."""

    parameter: str
    time_ns: int
    segment: Segment


class SignalRouter:
    """Hands each block to its channel's buffer, health check, summaries and tracks."""

    def __init__(self, config: Config, sources: Mapping[str, Source], state: SignalState) -> None:
        self._config = config
        self._sources = sources
        self._state = state
        self._channels = config.channels
        self._reader = SegmentReader(state.buffers, self._channels)
        self._parameters_of: dict[str, list[str]] = defaultdict(list)
        self._channels_of: dict[str, set[str]] = defaultdict(set)
        """For each track, by its key, the parameters that use it and the channels that those need."""
        saved_tracks = state.tracks
        state.tracks = {}
        for name, source in sources.items():
            if source.channels:
                key, track = self._track_of(name, source)
                state.tracks.setdefault(key, saved_tracks.get(key, track))
                self._parameters_of[key].append(name)
                self._channels_of[key] |= {track.lead, *source.channels}
        for channel in sorted(set().union(*self._channels_of.values())):
            state.buffers.setdefault(channel, SampleBuffer())

    def feed(self, record: Samples | Gap) -> Iterator[Summary | Condition | FinishedSegment]:
        state = self._state
        channel = record.channel
        if channel not in state.buffers:
            state.buffers[channel] = SampleBuffer()
        tracks = {key: track for key, track in state.tracks.items() if channel in self._channels_of[key]}
        if isinstance(record, Samples) and state.buffers[channel].goes_back(record):
            yield from self._begin_again(channel, tracks)
        state.buffers[channel].add(record)
        if isinstance(record, Samples):
            yield from self._check_health(record)
            if record.rate_hz > SUMMARISED_OVER_HZ:
                if channel not in state.summaries:
                    state.summaries[channel] = Windows(self._config.cell.summary_s)
                yield from self._summarise(channel, state.summaries[channel].feed(record))
            for track in tracks.values():
                if track.lead == channel:
                    track.pending += self._spans_ended_by(record, track)
        for key, track in tracks.items():
            while track.pending and self._is_ready(key, track, track.pending[0]):
                yield from self._segments_of(key, track, track.pending.pop(0))
        self._forget_unneeded(channel, tracks)

    def flush_summaries(self) -> Iterator[Summary]:
        """Summarises the windows that are still open, as at a stop."""
        for channel in list(self._state.summaries):
            yield from self._summarise(channel, self._state.summaries.pop(channel).flush())

    def _track_of(self, name: str, source: Source) -> tuple[str, Track]:
        """A parameter's track and its key.

        The key says all that the spans depend on, so a track is kept through a restart only if they are the same.
        """
        settings = self._config.parameters[name]
        if settings.cut:
            cut = self._config.cuts[settings.cut]
            return f"cut {cut.model_dump_json()}", Track(cut.channel, Cuts(cut.rule))
        key = f"window {settings.window_s:g} s of {', '.join(source.channels)}"
        return key, Track(source.channels[0], Windows(settings.window_s))

    def _check_health(self, block: Samples) -> list[Condition]:
        state = self._state
        if block.channel not in state.health:
            state.health[block.channel] = Health()
        conditions, stuck_times = state.health[block.channel].check(block, self._channels)
        state.buffers[block.channel].faults += stuck_times
        return conditions

    def _spans_ended_by(self, block: Samples, track: Track) -> Iterator[Span]:
        if isinstance(track.spans, Cuts):
            return track.spans.feed(block, values_of(block, self._channels))
        return track.spans.feed(block)

    def _is_ready(self, key: str, track: Track, span: Span) -> bool:
        buffers = self._state.buffers
        is_overdue = buffers[track.lead].reaches(span.end_ns + _PATIENCE_NS)
        return is_overdue or all(buffers[channel].reaches(span.end_ns) for channel in self._channels_of[key])

    def _segments_of(self, key: str, track: Track, span: Span) -> Iterator[FinishedSegment]:
        for name in self._parameters_of[key]:
            channels = self._sources[name].channels
            if isinstance(track.spans, Cuts):
                tare = self._config.parameters[name].tare
                segment = self._reader.cut(channels, span, track.lead, track.spans.rule, tare)
                yield FinishedSegment(name, span.end_ns, segment)
            else:
                yield FinishedSegment(name, span.end_ns - 1, self._reader.window(channels, span))

    def _summarise(self, channel: str, spans: Iterator[Span]) -> Iterator[Summary]:
        for span in spans:
            blocks = self._state.buffers[channel].read(span.first_ns, span.end_ns)
            values = self._reader.values(blocks) if blocks else np.empty(0)
            is_finite = np.isfinite(values)
            if not is_finite.all():
                values = values[is_finite]
            if len(values):
                figures = (reduce(statistic, values) for statistic in ("min", "mean", "max", "rms"))
                yield Summary(span.first_ns, channel, len(values), *figures)

    def _begin_again(self, channel: str, tracks: Mapping[str, Track]) -> Iterator[Summary | FinishedSegment]:
        """Ends what is under way, which can no longer be found by its time once the clock has been set back."""
        windows = self._state.summaries.get(channel)
        if windows:
            yield from self._summarise(channel, windows.flush())
        for key, track in tracks.items():
            spans = [*track.pending, *track.spans.flush()]
            track.pending = []
            for span in spans:
                yield from self._segments_of(key, track, span)
        self._state.buffers[channel] = SampleBuffer()

    def _forget_unneeded(self, channel: str, tracks: Mapping[str, Track]) -> None:
        needed_from_ns = min(map(self._needed_from_ns, tracks.values()), default=_NEVER_NS)
        summaries = self._state.summaries.get(channel)
        if summaries and summaries.needed_from_ns:
            needed_from_ns = min(needed_from_ns, summaries.needed_from_ns)
        self._state.buffers[channel].forget(needed_from_ns)

    def _needed_from_ns(self, track: Track) -> int:
        """The time of the earliest sample that a track may yet read."""
        lead_position = self._state.buffers[track.lead].position
        needed_from_ns = track.spans.needed_from_ns or (lead_position.time_ns if lead_position else 0)
        if not track.pending:
            return needed_from_ns
        oldest = track.pending[0]
        return min(needed_from_ns, oldest.idle_ns - _BEFORE_IDLE_NS if oldest.idle_ns else oldest.first_ns)
