"""From blocks of samples to summaries, sensor faults, and the stretches that parameters are made from."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....core.records import Condition, Gap, Samples, Summary
from ....drivers.channels import values_of
from ...config.model import SUMMARISED_OVER_HZ, Config
from ...config.parameters import Source
from .health import Health
from .sample_buffer import Tape
from .segment import Reader, Stretch
from .spans import Cuts, Span, Windows
from .statistics import reduce

_PATIENCE_NS = 30_000_000_000


@dataclass
class Track:
    """The spans of the channel `lead`. One is `pending` until the other channels that it needs have come as far."""

    lead: str
    spans: Windows | Cuts
    pending: list[Span] = field(default_factory=list)


@dataclass
class SignalState:
    tapes: dict[str, Tape] = field(default_factory=dict)
    health: dict[str, Health] = field(default_factory=dict)
    summaries: dict[str, Windows] = field(default_factory=dict)
    tracks: dict[str, Track] = field(default_factory=dict)


class Due(NamedTuple):
    parameter: str
    time_ns: int
    stretch: Stretch


class Signals:
    def __init__(self, config: Config, sources: Mapping[str, Source], state: SignalState) -> None:
        self._config, self._sources, self._state = config, sources, state
        self._channels = config.channels
        self._reader = Reader(state.tapes, self._channels)
        self._parameters: dict[str, list[str]] = defaultdict(list)
        self._needs: dict[str, set[str]] = defaultdict(set)
        saved, state.tracks = state.tracks, {}
        for name, source in sources.items():
            if source.channels:
                key, track = self._track_of(name, source)
                state.tracks.setdefault(key, saved.get(key, track))
                self._parameters[key].append(name)
                self._needs[key] |= {track.lead, *source.channels}
        for channel in set().union(*self._needs.values()):
            state.tapes.setdefault(channel, Tape())

    def feed(self, record: Samples | Gap) -> Iterator[Summary | Condition | Due]:
        state, channel = self._state, record.channel
        tape = state.tapes.get(channel) or state.tapes.setdefault(channel, Tape())
        tracks = {key: track for key, track in state.tracks.items() if channel in self._needs[key]}
        if isinstance(record, Samples) and tape.goes_back(record):
            yield from self._begin_again(channel, tracks)
            tape = state.tapes[channel] = Tape()
        tape.add(record)
        if isinstance(record, Samples):
            health = state.health.get(channel) or state.health.setdefault(channel, Health())
            conditions, stuck = health.check(record, self._channels)
            tape.faults += stuck
            yield from conditions
            if record.rate_hz > SUMMARISED_OVER_HZ:
                if channel not in state.summaries:
                    state.summaries[channel] = Windows(self._config.cell.summary_s)
                yield from self._summarise(channel, state.summaries[channel].feed(record))
            for track in tracks.values():
                if track.lead == channel and isinstance(track.spans, Cuts):
                    track.pending += track.spans.feed(record, values_of(record, self._channels))
                elif track.lead == channel and isinstance(track.spans, Windows):
                    track.pending += track.spans.feed(record)
        for key, track in tracks.items():
            while track.pending and self._is_ready(key, track, track.pending[0]):
                yield from self._resolve(key, track, track.pending.pop(0))
        self._forget(channel, tape, tracks)

    def flush_summaries(self) -> Iterator[Summary]:
        for channel in list(self._state.summaries):
            yield from self._summarise(channel, self._state.summaries.pop(channel).flush())

    def _track_of(self, name: str, source: Source) -> tuple[str, Track]:
        """The key says all that the spans depend on, so a track is kept through a restart only if they are the same."""
        settings = self._config.parameters[name]
        if settings.cut:
            cut = self._config.cuts[settings.cut]
            return f"cut {cut.model_dump_json()}", Track(cut.channel, Cuts(cut.rule))
        lead = source.channels[0]
        return f"window {settings.window_s:g} s of {', '.join(source.channels)}", Track(
            lead, Windows(settings.window_s)
        )

    def _is_ready(self, key: str, track: Track, span: Span) -> bool:
        tapes = self._state.tapes
        overdue = tapes[track.lead].reaches(span.end_ns + _PATIENCE_NS)
        return overdue or all(tapes[channel].reaches(span.end_ns) for channel in self._needs[key])

    def _resolve(self, key: str, track: Track, span: Span) -> Iterator[Due]:
        for name in self._parameters[key]:
            channels = self._sources[name].channels
            if isinstance(track.spans, Cuts):
                stretch = self._reader.cut(
                    channels, span, track.lead, track.spans.rule, self._config.parameters[name].tare
                )
                yield Due(name, span.end_ns, stretch)
            else:
                yield Due(name, span.end_ns - 1, self._reader.window(channels, span))

    def _summarise(self, channel: str, spans: Iterator[Span]) -> Iterator[Summary]:
        for span in spans:
            blocks = self._state.tapes[channel].read(span.first_ns, span.end_ns)
            values = self._reader.values(blocks) if blocks else np.empty(0)
            if not (is_finite := np.isfinite(values)).all():
                values = values[is_finite]
            if len(values):
                figures = (reduce(statistic, values) for statistic in ("min", "mean", "max", "rms"))
                yield Summary(span.first_ns, channel, len(values), *figures)

    def _begin_again(self, channel: str, tracks: Mapping[str, Track]) -> Iterator[Summary | Due]:
        """The clock was set back, so what is under way can no longer be found by its time."""
        if windows := self._state.summaries.get(channel):
            yield from self._summarise(channel, windows.flush())
        for key, track in tracks.items():
            pending, track.pending = [*track.pending, *track.spans.flush()], []
            for span in pending:
                yield from self._resolve(key, track, span)

    def _forget(self, channel: str, tape: Tape, tracks: Mapping[str, Track]) -> None:
        summaries = self._state.summaries.get(channel)
        needed = [summaries and summaries.needed_from_ns]
        for track in tracks.values():
            lead = self._state.tapes[track.lead].position
            needed += [track.spans.needed_from_ns or (lead.time_ns if lead else 1)]
            needed += [span.idle_ns - 10**8 if span.idle_ns else span.first_ns for span in track.pending[:1]]
        tape.forget(min(filter(None, needed), default=2**62))
