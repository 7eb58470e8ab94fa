"""Makes each parameter's readings from its columns, channels and other parameters, and hands them to the models."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ....core.errors import InputError
from ....core.records import Command, Part, Result, Skipped
from ....core.text import LARGEST_NUMBER, is_missing, parse_number
from ...config.model import Config
from ...config.parameters import Source
from ..alerts.registry import AlertRegistry
from ..production.readings import Reading, Timeline, number_in
from ..signals.router import Due
from ..signals.statistics import reduce
from .backlog import Backlog
from .jobs import CountPart, Obey
from .joins import Joins, JoinState
from .tracker import Watch, WatchState

_MOST_WAITING = 1000


@dataclass
class ParameterState:
    """`operands` holds the latest of each name in a parameter's formula. With no channel in it, each is used once."""

    watches: dict[str, WatchState] = field(default_factory=dict)
    operands: dict[str, dict[str, Reading]] = field(default_factory=dict)
    timeline: Timeline = field(default_factory=Timeline)
    waiting: list[Reading] = field(default_factory=list)
    joins: JoinState = field(default_factory=JoinState)


def make_watches(
    config: Config, sources: Mapping[str, Source], state: ParameterState, alerts: AlertRegistry, timed: bool
) -> tuple[dict[str, Watch], set[str]]:
    """A watch for each parameter, and the names of those that go on from `state`. The others' state is dropped."""
    saved = state.watches
    state.watches = {}
    kept = set()
    for name, fingerprint in _fingerprints(config, sources).items():
        if name in saved and saved[name].source == fingerprint:
            kept.add(name)
        state.watches[name] = saved[name] if name in kept else WatchState(fingerprint, run_is_new=name in saved)
    state.operands = {name: state.operands.get(name, {}) if name in kept else {} for name in sources}
    state.waiting = [reading for reading in state.waiting if reading.parameter in kept]
    watches = {name: Watch(name, config.parameters[name], state.watches[name], alerts, timed) for name in sources}
    return watches, kept


class Parameters:
    def __init__(self, config: Config, sources: Mapping[str, Source], state: ParameterState, backlog: Backlog) -> None:
        self._settings = config.parameters
        self._sources = sources
        self._state = state
        self._backlog = backlog
        self.joins = Joins(config, sources, state.joins, backlog)
        self._made_from: dict[str, list[str]] = {}
        """For a parameter, those whose formulas name it."""
        for name, source in sources.items():
            for operand in source.parameters:
                self._made_from.setdefault(operand, []).append(name)
        self._numbers = {name for each in self._settings.values() for name in (each.usage, *each.factors)}
        self._context = {column for settings in self._settings.values() for column in settings.context_columns}

    def take_part(self, part: Part) -> Iterator[Result]:
        state, problems = self._state, {}
        given = {column: text for column, text in part.fields.items() if column in self._context}
        fields = {**state.timeline.latest, **given}
        usable = {column: text for column, text in given.items() if self._is_usable(column, text)}
        state.timeline.add(part.time_ns, usable)
        for name, source in self._sources.items():
            try:
                if source.key == "column" and source.columns[0] in part.fields:  # the usual case needs no formula
                    reading = Reading(part.time_ns, name, number_in(part.fields, source.columns[0]))
                    yield from self._pass_on(reading, fields, part)
                    continue
                for column in source.columns:
                    if column in part.fields:
                        state.operands[name].pop(column, None)
                        state.operands[name][column] = Reading(part.time_ns, column, number_in(part.fields, column))
                yield from self._evaluate_if_complete(name, part.time_ns, fields, part)
            except InputError as error:
                problems[str(error)] = None
                state.operands[name].clear()
        yield from (Skipped(part.time_ns, f"{part.device} line {part.line}: {problem}") for problem in problems)
        waiting, state.waiting = state.waiting, []
        for reading in waiting:
            yield from self._place(reading)

    def take_stretch(self, due: Due) -> Iterator[Result]:
        name, time_ns, stretch = due
        settings, source, operands = self._settings[name], self._sources[name], self._state.operands[name]
        scalars = {each: reading.value for each, reading in operands.items() if reading.value is not None}
        flag = stretch.flag or next((reading.flag for reading in operands.values() if reading.flag), None)
        value = None
        if source.formula and stretch.values and len(scalars) == len(source.parameters + source.columns):
            values = source.formula({**stretch.values, **scalars})
            good = np.abs(values) < LARGEST_NUMBER
            flag = flag or (None if good.all() else "undefined")
            value = (
                reduce(settings.statistic, values[good], stretch.rate_hz, settings.band_hz) if good.any() else math.nan
            )
        yield from self.take(Reading(time_ns, name, value, flag, per_part=bool(settings.cut)))

    def take(self, reading: Reading) -> Iterator[Result]:
        """A reading of a window, a cut or a trace, and then those of the formulas that it completes."""
        yield from self._pass_on(reading, None)
        for name in self._sources:
            yield from self._evaluate_if_complete(name, reading.time_ns, None)

    def obey(self, command: Command) -> Iterator[Result]:
        if command.about in self.joins.machine_of:
            yield from self.joins.obey(command)
        elif command.about in self._settings:
            yield from self._backlog.submit(Obey(command.time_ns, command.about, command.action, command.amount))

    def _is_usable(self, column: str, text: str) -> bool:
        return parse_number(text) is not None if column in self._numbers else not is_missing(text)

    def _evaluate_if_complete(
        self, name: str, time_ns: int, fields: Mapping[str, str] | None, part: Part | None = None
    ) -> Iterator[Result]:
        source, operands = self._sources[name], self._state.operands[name]
        if source.channels or not source.formula or len(operands) < len(source.formula.names):
            return
        self._state.operands[name] = {}
        values = {each: reading.value for each, reading in operands.items() if reading.value is not None}
        value = float(source.formula(values)) if len(values) == len(operands) else None
        flag = next((reading.flag for reading in operands.values() if reading.flag), None)
        per_part = any(reading.per_part for reading in operands.values())
        yield from self._pass_on(Reading(time_ns, name, value, flag, per_part), fields, part)

    def _pass_on(
        self, reading: Reading, fields: Mapping[str, str] | None, part: Part | None = None
    ) -> Iterator[Result]:
        if reading.value is not None and not abs(reading.value) < LARGEST_NUMBER:
            if not reading.flag:
                yield Skipped(reading.time_ns, f"{reading.parameter} comes out as {reading.value}, and is left out")
            reading = reading._replace(value=None)
        for name in self._made_from.get(reading.parameter, ()):
            self._state.operands[name][reading.parameter] = reading
        if reading.parameter in self.joins.machine_of:
            self.joins.put(reading, part.fields if part else {}, part.measured_ns if part else None)
        else:
            yield from self._place(reading) if fields is None else self._measure(reading, fields)

    def _place(self, reading: Reading) -> Iterator[Result]:
        settings, state = self._settings[reading.parameter], self._state
        fields = state.timeline.last_at(reading.time_ns)
        if settings.measured_before_gauge:
            fields = state.timeline.next_after(reading.time_ns, settings.context_columns)
        if fields is None:
            state.waiting = [*state.waiting[1 - _MOST_WAITING :], reading]
        elif not settings.usage or settings.usage in fields:  # otherwise no part has given a usage yet
            yield from self._measure(reading, fields)

    def _measure(self, reading: Reading, fields: Mapping[str, str]) -> Iterator[Result]:
        time_ns, name, value, flag, per_part = reading
        settings = self._settings[name]
        usage = number_in(fields, settings.usage) if settings.usage else None
        if settings.usage and usage is None:
            if value is None:
                return
            raise InputError(f"{settings.usage} has no value")
        run_name = fields.get(settings.reset_on) if settings.reset_on else None
        if run_name is not None and is_missing(run_name):
            run_name = None
        factors = {}
        if value is not None and settings.factors:
            factors = self._factors_at(time_ns, fields, settings.factors)
            if not settings.takes(factors):
                flag = flag or "factors"
        yield from self._backlog.submit(CountPart(time_ns, name, run_name, usage, value, per_part, flag, factors))

    def _factors_at(self, time_ns: int, fields: Mapping[str, str], names: Sequence[str]) -> dict[str, float]:
        """A factor that the part does not give is as it last was."""
        given = {column: text for column, text in fields.items() if not is_missing(text)}
        known = self._state.timeline.last_at(time_ns) | given
        return {name: number for name in names if (number := parse_number(known.get(name, ""))) is not None}


def _fingerprints(config: Config, sources: Mapping[str, Source]) -> dict[str, str]:
    """What each parameter's measurements are of. Keys at their defaults do not count, so new ones change nothing."""
    judging = {"lower", "upper", "p_min", "unit", "horizon", "size", "model_file", "join_on", "in_order", "delay_s"}
    found: dict[str, str] = {}
    for name, source in sources.items():
        settings = config.parameters[name]
        tables = [config.channels.get(channel) for channel in source.channels]
        tables += [settings, config.cuts.get(settings.cut or ""), config.styluses.get(settings.stylus or "")]
        texts = [table.model_dump_json(exclude_defaults=True, exclude=judging) for table in tables if table]
        found[name] = " ".join([*texts, *(found[other] for other in source.parameters)])
    return found
