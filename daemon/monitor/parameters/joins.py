"""Joins each measurement to the part that a machine made, however late it comes (docs/mtconnect.md)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ....core.records import ClockStep, Command, Condition, Input, Observed, Part, Result, Skipped, Started
from ....core.text import quoted
from ...config.model import Config
from ...config.parameters import Source
from ..production.machine import Machine, plain
from ..production.part_history import MadePart, PartHistory
from ..production.readings import Reading, numbers_in
from .backlog import Backlog
from .jobs import ClearAlerts, TakeJoined

_MOST_WAITING = 1000
"""As many as a part history remembers parts. Past this, the oldest reading is given up."""

_GRACE_NS = 5 * 10**9
"""How long a reading waits for a part that is not known yet. A gauge may print just before the machine counts it."""


class WaitingReading(NamedTuple):
    """A reading whose part has not been found yet."""

    reading: Reading
    arrived_ns: int
    at_ns: int
    """The time at which its part is looked for."""
    key: str
    """The part's id, if it is joined by one."""
    factors: dict[str, float]
    """Those that came in the measurement's own columns."""


class NoPart(NamedTuple):
    """The finding that a reading has no part."""

    reason: str


_OTHER_TOOL = NoPart("")
"""A cut or a window that another tool made. It is none of this parameter's, and is dropped in silence."""

_Finding = MadePart | NoPart | None
"""None says that it is too early to know."""


@dataclass
class JoinState:
    """What the machines have made, and the readings that wait for it."""

    machines: dict[str, Machine] = field(default_factory=dict)
    """By the name of the agent."""
    histories: dict[str, PartHistory] = field(default_factory=dict)
    """By the name of the parameter."""
    waiting: list[WaitingReading] = field(default_factory=list)

    def rename(self, former_names: Mapping[str, str]) -> None:
        """Follows the parameters that have a new name."""
        present_names = {former: name for name, former in former_names.items()}
        histories = {name: each for name, each in self.histories.items() if name not in present_names}
        histories |= {present_names[name]: each for name, each in self.histories.items() if name in present_names}
        self.histories = histories
        for place, each in enumerate(self.waiting):
            name = present_names.get(each.reading.parameter, each.reading.parameter)
            self.waiting[place] = each._replace(reading=each.reading._replace(parameter=name))


class Joins:
    """Holds a reading back until its machine has been heard up to the reading's arrival, or is lost."""

    def __init__(self, config: Config, sources: Mapping[str, Source], state: JoinState, backlog: Backlog) -> None:
        self._settings = config.parameters
        self._agents = config.agents
        self._state = state
        self._backlog = backlog
        self.machine_of = {name: machine for name in sources if (machine := config.machine_of(name))}
        """The device of each parameter that is joined to one."""
        self._sampled = _sampled_parameters(sources)
        state.machines = {name: state.machines.get(name) or Machine() for name in self._agents}
        state.histories = {name: self._history_to_go_on_with(name) for name in self.machine_of}
        state.waiting = [each for each in state.waiting if each.reading.parameter in state.histories]

    def working_spans(self, record: Input) -> list[tuple[int, int]] | None:
        """When a machine worked, by a record that is yet to be fed. None while no agent reports its execution."""
        machines = self._state.machines
        if isinstance(record, Observed) and record.device in machines:
            spans = machines[record.device].active_spans(record)
            if spans:
                return spans
        return [] if any(machine.reports_execution for machine in machines.values()) else None

    def put(self, reading: Reading, row: Part | None) -> None:
        """Lets a reading wait for its part. `row` is the gauge's row that it came in, if any."""
        settings = self._settings[reading.parameter]
        if reading.value is None and not settings.in_order:
            return
        fields = row.fields if row else {}
        measured_ns = min(row.measured_ns, reading.time_ns) if row and row.measured_ns else reading.time_ns
        at_ns = measured_ns - round(settings.delay_s * 1e9)
        key = plain(fields.get(settings.join_on or "", ""))
        factors = numbers_in(fields, settings.factors)
        self._state.waiting.append(WaitingReading(reading, reading.time_ns, at_ns, key, factors))

    def obey(self, command: Command) -> Iterator[Result]:
        """A tool change or a correction counts from the next part that is cut. Earlier ones may yet be measured."""
        history = self._state.histories[command.about]
        if command.action == "tool_change":
            history.note_tool_change(command.time_ns)
        else:
            history.note_correction(command.time_ns, command.amount)
        yield from self._backlog.submit(ClearAlerts(command.time_ns, command.about, command.action))

    def feed(self, record: Input) -> Iterator[Result]:
        """Follows the machines, and submits the readings whose parts are then known."""
        histories = self._state.histories
        unreported_edges = {name: history.edge for name, history in histories.items() if not history.changes_ns}
        if not self._follow_machines(record) and not self._state.waiting:
            return
        for name, edge_before in unreported_edges.items():
            if histories[name].edge > edge_before:  # the machine itself has told of a tool change
                yield from self._backlog.submit(ClearAlerts(record.time_ns, name, "tool_change"))
        yield from self._settle(record.time_ns)

    def _history_to_go_on_with(self, name: str) -> PartHistory:
        source = f"{self.machine_of[name]}/{self._settings[name].tool or ''}"
        saved = self._state.histories.get(name)
        if saved and saved.source == source:
            return saved
        return PartHistory(source, edge=self._backlog.foremost(name).edge + 1)

    def _follow_machines(self, record: Input) -> bool:
        """Gives whether the record is of a kind that bears on them."""
        state = self._state
        match record:
            case Observed(device=device) if device in state.machines:
                for finished in state.machines[device].take(record, self._agents[device].rapid_mm_min):
                    for name in self._made_by(device):
                        state.histories[name].take_finished(finished, self._settings[name].tool)
            case Part(device=device):
                made_ns = record.measured_ns or record.time_ns
                for name in self._made_by(device):
                    state.histories[name].take_line(made_ns, record.fields, self._settings[name])
            case Condition(kind="device_lost", subject=device) if device in state.machines:
                state.machines[device].is_lost = record.active
            case Started():
                for machine in state.machines.values():
                    machine.is_lost = False
            case ClockStep(step_ns=step_ns):
                self._shift(step_ns)
            case _:
                return False
        return True

    def _shift(self, step_ns: int) -> None:
        state = self._state
        for each in (*state.machines.values(), *state.histories.values()):
            each.shift(step_ns)
        state.waiting = [
            each._replace(arrived_ns=each.arrived_ns + step_ns, at_ns=each.at_ns + step_ns) for each in state.waiting
        ]

    def _made_by(self, device: str) -> list[str]:
        return [name for name, machine in self.machine_of.items() if machine == device]

    def _settle(self, now_ns: int) -> Iterator[Result]:
        """Submits the readings that can be settled, in the order of their parts: a tray may be measured in any."""
        state = self._state
        waiting = state.waiting
        state.waiting = []
        settled: list[tuple[WaitingReading, MadePart | NoPart]] = []
        held_up: set[str] = set()  # unless it is joined by an id, a reading does not overtake an earlier one
        for place, each in enumerate(waiting):
            name = each.reading.parameter
            found = None if name in held_up else self._find(each, now_ns)
            if found is None and len(waiting) - place > _MOST_WAITING:
                found = NoPart("too many are waiting for their parts")
            if found is None:
                state.waiting.append(each)
                if not self._settings[name].join_on:
                    held_up.add(name)
            elif found is not _OTHER_TOOL and each.reading.value is not None:
                settled.append((each, found))
        settled.sort(key=lambda pair: pair[1].time_ns if isinstance(pair[1], MadePart) else 0)
        for each, found in settled:
            if isinstance(found, NoPart):
                yield from self._submit_unjoined(each.reading, found.reason)
            elif found.doubt:
                yield from self._submit_unjoined(each.reading, found.doubt)
            else:
                yield from self._submit_joined(each, found)

    def _find(self, waiting: WaitingReading, now_ns: int) -> _Finding:
        name = waiting.reading.parameter
        settings = self._settings[name]
        device = self.machine_of[name]
        history = self._state.histories[name]
        machine = self._state.machines.get(device)  # a PLC that prints its parts has none
        heard_ns = machine.heard_ns if machine else now_ns
        is_lost = bool(machine and machine.is_lost)
        if machine and heard_ns < waiting.arrived_ns and not is_lost:
            return None
        may_still_come = not is_lost and heard_ns < waiting.arrived_ns + _GRACE_NS
        is_blind = bool(machine and machine.is_blind_at(waiting.at_ns))
        is_under_way = settings.measured_before_gauge or name in self._sampled

        if settings.join_on:
            if is_under_way and not (is_lost or is_blind or history.has_part_from(waiting.at_ns)):
                return None
            part = history.with_id(waiting.key)
            missing = NoPart(f"{device} has no part with {settings.join_on} {quoted(waiting.key)}")
            return part if part or may_still_come else missing
        if settings.in_order:
            part = history.take_next_in_order()
            return part if part or may_still_come else NoPart(f"every part of {device} has been measured")
        if is_blind:
            return NoPart(f"{device} gave no part count at the time")
        if not is_under_way:
            return history.last_until(waiting.at_ns) or NoPart(f"no part of {device} is known from before it")
        if machine and name in self._sampled:
            return self._find_cut(waiting, machine)
        part = history.first_from(waiting.at_ns)
        return part if part or not is_lost else NoPart(f"{device} is lost")

    def _find_cut(self, waiting: WaitingReading, machine: Machine) -> _Finding:
        """A cut is timed at its end, so it is that of the last tool that had begun to cut."""
        name = waiting.reading.parameter
        history = self._state.histories[name]
        if not (machine.is_lost or history.has_part_from(waiting.at_ns) or machine.cut_after(waiting.at_ns)):
            return None
        began_ns, tool = machine.spell_at(waiting.at_ns)
        wanted_tool = self._settings[name].tool
        if wanted_tool and tool != plain(wanted_tool):
            return _OTHER_TOOL if tool else NoPart("the tool in the spindle is not known")
        part = history.first_from(began_ns + 1)
        if not part:
            return NoPart(f"{self.machine_of[name]} is lost") if machine.is_lost else None
        return part if waiting.reading.per_part or waiting.at_ns <= part.cut_ns else _OTHER_TOOL

    def _submit_unjoined(self, reading: Reading, reason: str) -> Iterator[Result]:
        """The reading is recorded and checked against the limits, but not learnt."""
        time_ns, name, value, flag, per_part = reading
        assert value is not None
        if per_part:
            yield Skipped(time_ns, f"{name} = {value:.8g} is kept out of the models: {reason}")
        yield from self._backlog.submit(TakeJoined(time_ns, name, None, 0.0, value, per_part, flag or "unjoined", {}))

    def _submit_joined(self, waiting: WaitingReading, part: MadePart) -> Iterator[Result]:
        time_ns, name, value, flag, per_part = waiting.reading
        assert value is not None
        settings = self._settings[name]
        history = self._state.histories[name]
        known = waiting.factors | part.conditions
        factors = {factor: known[factor] for factor in settings.factors if factor in known}
        if self._backlog.foremost(name).is_past(part.edge, part.usage):
            flag = flag or "late"
        elif not settings.takes(factors):
            flag = flag or "factors"
        corrections = () if flag else history.take_corrections_before(part)
        machine = self._state.machines.get(self.machine_of[name])
        present_asset = machine.asset_of(settings.tool) if machine else None
        job = TakeJoined(
            time_ns,
            name,
            part.run,
            part.usage,
            value,
            per_part,
            flag,
            factors,
            edge=part.edge,
            made_ns=part.time_ns,
            outdated=history.is_outdated(part, present_asset),
            corrections=corrections,
        )
        yield from self._backlog.submit(job)


def _sampled_parameters(sources: Mapping[str, Source]) -> set[str]:
    """Those that come from channels alone, and so are measured while their part is still being cut."""
    sampled: set[str] = set()
    for name, source in sources.items():
        is_made_of_sampled = source.parameters and not source.columns and sampled >= set(source.parameters)
        if source.channels or is_made_of_sampled:
            sampled.add(name)
    return sampled
