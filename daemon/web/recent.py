"""The little that the page needs of the past. It is bounded, so a year of parts costs no more than a day."""

import itertools
from collections import Counter, deque
from collections.abc import Sequence

from ...core.records import Command, Measurement, Record, Samples, Trace
from ..config.model import Config

MOST_MEASUREMENTS = 1000

_SIGNAL_NS, _SIGNAL_SAMPLES, _SIGNAL_BLOCKS = 10 * 10**9, 100_000, 500
_PACE_MEMORY = 15
_OVERDUE_TIMES, _LEAST_OVERDUE_S, _FIRST_OVERDUE_S = 5, 60, 3600


class Signal:
    """A channel's last seconds. Nothing is computed until somebody looks."""

    def __init__(self) -> None:
        self.blocks: deque[Samples] = deque()
        self._samples = 0

    def add(self, block: Samples) -> None:
        blocks = self.blocks
        blocks.append(block)
        self._samples += len(block.codes)
        while len(blocks) > 2 and (
            self._samples > _SIGNAL_SAMPLES
            or len(blocks) > _SIGNAL_BLOCKS
            or not 0 <= block.time_ns - blocks[0].time_ns <= _SIGNAL_NS
        ):
            self._samples -= len(blocks.popleft().codes)


class Recent:
    """`runs` holds the latest measurements of each parameter's present run, and `changes` counts its news."""

    def __init__(self, config: Config) -> None:
        self.runs = {name: deque[Measurement](maxlen=MOST_MEASUREMENTS) for name in config.parameters}
        self.signals = {name: Signal() for name in config.channels}
        self.traces: dict[str, Trace] = {}
        self.changes, self.last_ns = Counter[str](), 0
        self._config = config
        self._changed_ns: dict[str, int] = {}
        self._believed: dict[str, Measurement] = {}
        self._arrivals_ns = {name: deque[int](maxlen=_PACE_MEMORY) for name in config.parameters}

    def take(self, records: Sequence[Record]) -> None:
        for record in records:
            match record:
                case Samples() if signal := self.signals.get(record.channel):
                    signal.add(record)
                case Measurement() if record.parameter in self.runs:
                    self._take_measurement(record)
                case Command(action="tool_change" | "adjust"):
                    self.changes[record.about] += 1
                    if record.action == "tool_change":
                        self._changed_ns[record.about] = record.time_ns
                case Trace() if record.device in self._config.styluses:
                    self.traces[record.device] = record
        self.last_ns = records[-1].time_ns if records else self.last_ns

    def is_overdue(self, name: str, measured_ns: int, now_ns: int) -> bool:
        """Whether the next measurement is far later than the usual pace has it."""
        times_ns = list(self._arrivals_ns[name])
        pauses_ns = sorted(after - before for before, after in itertools.pairwise(times_ns))
        patience_s = _OVERDUE_TIMES * pauses_ns[len(pauses_ns) // 2] / 1e9 if pauses_ns else _FIRST_OVERDUE_S
        return (now_ns - max([measured_ns, *times_ns[-1:]])) / 1e9 > max(patience_s, _LEAST_OVERDUE_S)

    def _take_measurement(self, at: Measurement) -> None:
        name = at.parameter
        if not at.flag:
            last, self._believed[name] = self._believed.get(name, at), at
            # With a backlog, measurements of the old tool may still come after the change.
            is_changed = name in self._changed_ns and not last.time_ns < at.time_ns < self._changed_ns[name]
            if at.run != last.run or at.usage < last.usage or is_changed:
                self.runs[name].clear()
            if is_changed:
                del self._changed_ns[name]
        self.runs[name].append(at)
        self.changes[name] += 1
        if not (arrivals_ns := self._arrivals_ns[name]) or abs(at.time_ns - arrivals_ns[-1]) > 10**9:
            arrivals_ns.append(at.time_ns)  # the rows of one file are one arrival
