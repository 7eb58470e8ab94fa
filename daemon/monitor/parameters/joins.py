"""Joins each measurement to the part that a machine made, however late it comes (docs/mtconnect.md)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ....core.records import ClockStep, Command, Condition, Input, Measurement, Observed, Part, Result, Skipped, Started
from ....core.text import parse_number, quoted
from ...config.model import Config
from ...config.parameters import Source
from ..production.machine import Machine, plain
from ..production.part_history import Made, PartHistory
from ..production.readings import Reading
from .backlog import Backlog
from .jobs import ClearAlerts, TakeJoined

_MOST_WAITING = 1000
_MOST_COMMANDS = 100
_GRACE_NS = 5 * 10**9  # a gauge may print just before the machine counts the part


class Waiting(NamedTuple):
    """`at_ns` is when its part is looked for. `factors` are those that came in the measurement's own columns."""

    reading: Reading
    arrived_ns: int
    at_ns: int
    key: str
    factors: dict[str, float]


@dataclass
class JoinState:
    machines: dict[str, Machine] = field(default_factory=dict)
    ledgers: dict[str, PartHistory] = field(default_factory=dict)
    waiting: list[Waiting] = field(default_factory=list)


class Joins:
    """A measurement waits until its machine has been heard up to its arrival, or is lost."""

    def __init__(self, config: Config, sources: Mapping[str, Source], state: JoinState, backlog: Backlog) -> None:
        self._settings, self._agents, self._state, self._backlog = config.parameters, config.agents, state, backlog
        self.machine_of = {name: machine for name in sources if (machine := config.machine_of(name))}
        state.machines = {name: state.machines.get(name) or Machine() for name in self._agents}
        saved, state.ledgers = state.ledgers, {}
        for name, machine in self.machine_of.items():
            source = f"{machine}/{self._settings[name].tool or ''}"
            is_kept = name in saved and saved[name].source == source
            state.ledgers[name] = saved[name] if is_kept else PartHistory(source, edge=backlog.foremost(name).edge + 1)
        state.waiting = [each for each in state.waiting if each.reading.parameter in state.ledgers]
        self._sampled: set[str] = set()
        for name, source in sources.items():
            if source.channels or (source.parameters and not source.columns and self._sampled >= {*source.parameters}):
                self._sampled.add(name)

    def work(self, record: Input) -> list[tuple[int, int]] | None:
        """When a machine worked, by a record that is yet to be fed. None while no agent reports its execution."""
        machines = self._state.machines
        if isinstance(record, Observed) and record.device in machines:
            spans = machines[record.device].active_spans(record)
            if spans:
                return spans
        return [] if any(machine.reports_execution for machine in machines.values()) else None

    def put(self, reading: Reading, fields: Mapping[str, str], measured_ns: int | None) -> None:
        settings = self._settings[reading.parameter]
        if reading.value is not None or settings.in_order:
            at_ns = min(measured_ns or reading.time_ns, reading.time_ns) - round(settings.delay_s * 1e9)
            factors = {name: at for name in settings.factors if (at := parse_number(fields.get(name, ""))) is not None}
            key = plain(fields.get(settings.join_on or "", ""))
            self._state.waiting.append(Waiting(reading, reading.time_ns, at_ns, key, factors))

    def obey(self, command: Command) -> Iterator[Result]:
        """It counts from the next part that is cut, while measurements of earlier ones are still to come."""
        ledger = self._state.ledgers[command.about]
        if command.action == "tool_change":
            ledger.changes_ns = [*ledger.changes_ns[1 - _MOST_COMMANDS :], command.time_ns]
        else:
            ledger.adjustments = [*ledger.adjustments[1 - _MOST_COMMANDS :], (command.time_ns, command.amount)]
        yield from self._backlog.submit(ClearAlerts(command.time_ns, command.about, command.action))

    def feed(self, record: Input) -> Iterator[Result]:
        state = self._state
        edges = {name: (ledger.edge, bool(ledger.changes_ns)) for name, ledger in state.ledgers.items()}
        match record:
            case Observed(device=device) if device in state.machines:
                for finished in state.machines[device].take(record, self._agents[device].rapid_mm_min):
                    for name in self._made_by(device):
                        state.ledgers[name].take_finished(finished, self._settings[name].tool)
            case Part(device=device):
                for name in self._made_by(device):
                    state.ledgers[name].take_line(
                        record.measured_ns or record.time_ns, record.fields, self._settings[name]
                    )
            case Condition(kind="device_lost", subject=device) if device in state.machines:
                state.machines[device].is_lost = record.active
            case Started():
                for machine in state.machines.values():
                    machine.is_lost = False
            case ClockStep(step_ns=step_ns):
                for each in *state.machines.values(), *state.ledgers.values():
                    each.shift(step_ns)
                state.waiting = [
                    each._replace(arrived_ns=each.arrived_ns + step_ns, at_ns=each.at_ns + step_ns)
                    for each in state.waiting
                ]
            case _ if not state.waiting:
                return
        for name, (edge, was_reported) in edges.items():
            if state.ledgers[name].edge > edge and not was_reported:
                yield from self._backlog.submit(ClearAlerts(record.time_ns, name, "tool_change"))
        yield from self._settle(record.time_ns)

    def _made_by(self, device: str) -> list[str]:
        return [name for name, machine in self.machine_of.items() if machine == device]

    def _settle(self, now_ns: int) -> Iterator[Result]:
        """Those that are settled together go in the order of their parts, since a tray may be measured in any."""
        state, settled, held_up = self._state, [], set()
        waiting, state.waiting = state.waiting, []
        for number, each in enumerate(waiting):
            name = each.reading.parameter
            found = None if name in held_up else self._find(each, now_ns)
            if found is None and len(waiting) - number > _MOST_WAITING:
                found = "too many are waiting for their parts"
            if found is None:
                state.waiting.append(each)
                held_up |= set() if self._settings[name].join_on else {name}
            elif found and each.reading.value is not None:
                settled.append((each, found))
        for each, found in sorted(settled, key=lambda pair: pair[1].time_ns if isinstance(pair[1], Made) else 0):
            yield from self._measure(each, found)

    def _find(self, waiting: Waiting, now_ns: int) -> Made | str | None:
        """The part; or why there is none, which is "" for another tool's cut; or None if it is too early to say."""
        name = waiting.reading.parameter
        settings, ledger, device = self._settings[name], self._state.ledgers[name], self.machine_of[name]
        machine, parts, at_ns = self._state.machines.get(device), ledger.parts, waiting.at_ns
        heard_ns, is_lost = (machine.heard_ns, machine.is_lost) if machine else (now_ns, False)
        if machine and heard_ns < waiting.arrived_ns and not is_lost:
            return None
        may_come = not is_lost and heard_ns < waiting.arrived_ns + _GRACE_NS
        is_blind = machine and (heard_ns < at_ns or (machine.blind_ns is not None and machine.blind_ns <= at_ns))
        is_under_way = settings.measured_before_gauge or name in self._sampled
        if settings.join_on:
            part = next((part for part in reversed(parts) if waiting.key and waiting.key in part.ids), None)
            if is_under_way and not (is_lost or is_blind or (parts and parts[-1].time_ns >= at_ns)):
                return None
            return part or (None if may_come else f"{device} has no part with {settings.join_on} {quoted(waiting.key)}")
        if settings.in_order:
            if part := next((part for part in parts if part.place > ledger.taken), None):
                ledger.taken = part.place
            return part or (None if may_come else f"every part of {device} has been measured")
        if is_blind:
            return f"{device} gave no part count at the time"
        if not is_under_way:
            earlier = (part for part in reversed(parts) if part.time_ns <= at_ns)
            return next(earlier, f"no part of {device} is known from before it")
        if machine and name in self._sampled:
            return self._find_cut(waiting, machine)
        return next((part for part in parts if part.time_ns >= at_ns), f"{device} is lost" if is_lost else None)

    def _find_cut(self, waiting: Waiting, machine: Machine) -> Made | str | None:
        """A cut is timed at its end, so it is that of the last tool that had begun to cut."""
        name = waiting.reading.parameter
        wanted, parts = self._settings[name].tool, self._state.ledgers[name].parts
        if not (machine.is_lost or (parts and parts[-1].time_ns >= waiting.at_ns) or machine.cut_after(waiting.at_ns)):
            return None
        began_ns, tool = next((spell for spell in reversed(machine.spells) if spell[0] <= waiting.at_ns), (0, None))
        if wanted and tool != plain(wanted):
            return "" if tool else "the tool in the spindle is not known"
        if not (part := next((part for part in parts if part.time_ns > began_ns), None)):
            return f"{self.machine_of[name]} is lost" if machine.is_lost else None
        return part if waiting.reading.per_part or waiting.at_ns <= part.cut_ns else ""

    def _measure(self, waiting: Waiting, found: Made | str) -> Iterator[Result]:
        time_ns, name, value, flag, per_part = waiting.reading
        assert value is not None
        settings, ledger = self._settings[name], self._state.ledgers[name]
        if isinstance(found, str) or found.doubt:
            if per_part:
                why = found if isinstance(found, str) else found.doubt
                yield Skipped(time_ns, f"{name} = {value:.8g} is kept out of the models: {why}")
            unjoined = Measurement(time_ns, name, None, 0.0, value, per_part, flag or "unjoined")
            yield from self._backlog.submit(TakeJoined(time_ns, name, unjoined, factors={}))
            return
        known = waiting.factors | found.conditions
        factors = {factor: known[factor] for factor in settings.factors if factor in known}
        if self._backlog.foremost(name).is_past(found.edge, found.usage):
            flag = flag or "late"
        elif not settings.takes(factors):
            flag = flag or "factors"
        measurement = Measurement(time_ns, name, found.run, found.usage, value, per_part, flag)
        corrections = []
        while not flag and ledger.adjustments and ledger.adjustments[0][0] <= found.cut_ns:
            corrections.append(ledger.adjustments.pop(0)[1])
        machine = self._state.machines.get(self.machine_of[name])
        outdated = ledger.is_outdated(found, machine and machine.asset_of(settings.tool))
        yield from self._backlog.submit(
            TakeJoined(time_ns, name, measurement, factors, found.edge, found.time_ns, outdated, tuple(corrections))
        )
