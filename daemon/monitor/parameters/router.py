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
from ..production.readings import Reading, Timeline, number_in, numbers_in
from ..signals.router import FinishedSegment
from ..signals.statistics import reduce
from .backlog import Backlog
from .jobs import CountPart, Obey
from .joins import Joins

_MOST_WAITING = 1000
"""Readings that wait for their gauge's row. If it has fallen silent, the oldest are given up."""


@dataclass
class ReadingState:
    """Readings that are not measurements yet."""

    operands: dict[str, dict[str, Reading]] = field(default_factory=dict)
    """For a parameter, the latest of each name in its formula. With no channel in the formula, each is used once."""
    timeline: Timeline = field(default_factory=Timeline)
    waiting: list[Reading] = field(default_factory=list)
    """Those that were taken before their part reached the gauge, whose row will say which part it is."""

    def keep_only(self, parameters: Sequence[str], former_names: Mapping[str, str]) -> None:
        """Fits the state to a config. `former_names` has the parameters that go on from before."""
        self.operands = {name: self.operands.get(former_names.get(name, ""), {}) for name in parameters}
        present_names = {former: name for name, former in former_names.items()}
        kept = [reading for reading in self.waiting if reading.parameter in present_names]
        self.waiting = [reading._replace(parameter=present_names[reading.parameter]) for reading in kept]


class ParameterRouter:
    """Works out each parameter's value, finds the run, usage and factors that go with it, and submits the job.

    A parameter that is joined to a machine gets those from `joins`, and any other from the columns of a part.
    """

    def __init__(
        self, config: Config, sources: Mapping[str, Source], state: ReadingState, joins: Joins, backlog: Backlog
    ) -> None:
        self._settings = config.parameters
        self._sources = sources
        self._state = state
        self._joins = joins
        self._backlog = backlog
        self._dependants: dict[str, list[str]] = {}
        """For a parameter, those whose formulas name it."""
        for name, source in sources.items():
            for operand in source.parameters:
                self._dependants.setdefault(operand, []).append(name)
        all_settings = self._settings.values()
        self._numeric_columns = {column for each in all_settings for column in (each.usage, *each.factors)}
        self._context_columns = {column for each in all_settings for column in each.context_columns}

    def take_part(self, part: Part) -> Iterator[Result]:
        """Takes a gauge's row. A cell that cannot be read costs only the parameters that need it."""
        state = self._state
        given = {column: text for column, text in part.fields.items() if column in self._context_columns}
        context = {**state.timeline.latest, **given}
        usable = {column: text for column, text in given.items() if self._is_usable(column, text)}
        state.timeline.add(part.time_ns, usable)
        problems: list[str] = []
        for name in self._sources:
            try:
                yield from self._read_columns(name, part, context)
            except InputError as error:
                problems.append(str(error))
                state.operands[name].clear()
        for problem in dict.fromkeys(problems):
            yield Skipped(part.time_ns, f"{part.device} line {part.line}: {problem}")
        waiting = state.waiting
        state.waiting = []
        for reading in waiting:
            yield from self._find_part(reading)

    def take_segment(self, finished: FinishedSegment) -> Iterator[Result]:
        """Reduces a window or a cut to the parameter's value."""
        name, time_ns, segment = finished
        settings = self._settings[name]
        source = self._sources[name]
        operands = self._state.operands[name]
        scalars = _values_of(operands)
        flag = segment.flag or _first_flag(operands)
        value = None
        if source.formula and segment.values and len(scalars) == len(source.parameters + source.columns):
            values = source.formula({**segment.values, **scalars})
            is_defined = np.abs(values) < LARGEST_NUMBER
            if not is_defined.all():
                flag = flag or "undefined"
            value = math.nan
            if is_defined.any():
                value = reduce(settings.statistic, values[is_defined], segment.rate_hz, settings.band_hz)
        yield from self.take_reading(Reading(time_ns, name, value, flag, per_part=bool(settings.cut)))

    def take_reading(self, reading: Reading) -> Iterator[Result]:
        """Takes the reading of a window, a cut or a trace, and then those of the formulas that it completes."""
        yield from self._pass_on(reading, context=None)
        for name in self._sources:
            yield from self._evaluate_if_complete(name, reading.time_ns, context=None)

    def obey(self, command: Command) -> Iterator[Result]:
        """Takes a tool change or a correction."""
        if command.about in self._joins.machine_of:
            yield from self._joins.obey(command)
        elif command.about in self._settings:
            yield from self._backlog.submit(Obey(command.time_ns, command.about, command.action, command.amount))

    def _is_usable(self, column: str, text: str) -> bool:
        if column in self._numeric_columns:
            return parse_number(text) is not None
        return not is_missing(text)

    def _read_columns(self, name: str, part: Part, context: Mapping[str, str]) -> Iterator[Result]:
        source = self._sources[name]
        if source.key == "column" and source.columns[0] in part.fields:  # the usual case needs no formula
            reading = Reading(part.time_ns, name, number_in(part.fields, source.columns[0]))
            yield from self._pass_on(reading, context, part)
            return
        operands = self._state.operands[name]
        for column in source.columns:
            if column in part.fields:
                operands.pop(column, None)  # so that the operands stay in the order of their arrival
                operands[column] = Reading(part.time_ns, column, number_in(part.fields, column))
        yield from self._evaluate_if_complete(name, part.time_ns, context, part)

    def _evaluate_if_complete(
        self, name: str, time_ns: int, context: Mapping[str, str] | None, part: Part | None = None
    ) -> Iterator[Result]:
        """Evaluates a formula that has no channel in it, once each of its names has a reading."""
        source = self._sources[name]
        operands = self._state.operands[name]
        if source.channels or not source.formula or len(operands) < len(source.formula.names):
            return
        self._state.operands[name] = {}
        values = _values_of(operands)
        value = float(source.formula(values)) if len(values) == len(operands) else None
        per_part = any(reading.per_part for reading in operands.values())
        yield from self._pass_on(Reading(time_ns, name, value, _first_flag(operands), per_part), context, part)

    def _pass_on(
        self, reading: Reading, context: Mapping[str, str] | None, part: Part | None = None
    ) -> Iterator[Result]:
        """Hands a reading to the formulas that name it, and on towards its model.

        `context` has the columns that say which part it is. Without them, the part is looked up by time.
        """
        if reading.value is not None and not abs(reading.value) < LARGEST_NUMBER:
            if not reading.flag:
                yield Skipped(reading.time_ns, f"{reading.parameter} comes out as {reading.value}, and is left out")
            reading = reading._replace(value=None)
        for name in self._dependants.get(reading.parameter, ()):
            self._state.operands[name][reading.parameter] = reading
        if reading.parameter in self._joins.machine_of:
            self._joins.put(reading, part)
        elif context is None:
            yield from self._find_part(reading)
        else:
            yield from self._submit(reading, context)

    def _find_part(self, reading: Reading) -> Iterator[Result]:
        settings = self._settings[reading.parameter]
        state = self._state
        if settings.measured_before_gauge:
            context = state.timeline.next_after(reading.time_ns, settings.context_columns)
        else:
            context = state.timeline.last_at(reading.time_ns)
        if context is None:
            state.waiting = [*state.waiting, reading][-_MOST_WAITING:]
        elif not settings.usage or settings.usage in context:  # otherwise no part has given a usage yet
            yield from self._submit(reading, context)

    def _submit(self, reading: Reading, context: Mapping[str, str]) -> Iterator[Result]:
        time_ns, name, value, flag, per_part = reading
        settings = self._settings[name]
        usage = number_in(context, settings.usage) if settings.usage else None
        if settings.usage and usage is None:
            if value is None:
                return
            raise InputError(f"{settings.usage} has no value")
        run_name = context.get(settings.reset_on) if settings.reset_on else None
        if run_name is not None and is_missing(run_name):
            run_name = None
        factors = {}
        if value is not None and settings.factors:
            factors = self._factors_at(time_ns, context, settings.factors)
            if not settings.takes(factors):
                flag = flag or "factors"
        yield from self._backlog.submit(CountPart(time_ns, name, run_name, usage, value, per_part, flag, factors))

    def _factors_at(self, time_ns: int, context: Mapping[str, str], names: Sequence[str]) -> dict[str, float]:
        """The factors of a part. One that the part does not give is as it last was."""
        given = {column: text for column, text in context.items() if not is_missing(text)}
        return numbers_in(self._state.timeline.last_at(time_ns) | given, names)


def _values_of(operands: Mapping[str, Reading]) -> dict[str, float]:
    return {name: reading.value for name, reading in operands.items() if reading.value is not None}


def _first_flag(operands: Mapping[str, Reading]) -> str | None:
    return next((reading.flag for reading in operands.values() if reading.flag), None)
