"""Exports the records of sessions as a CSV table or a Q-DAS DFQ file."""

import csv
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from ..core.errors import InputError, suggest
from ..core.records import (
    Alert,
    Assessment,
    Command,
    Downtime,
    Gap,
    Measurement,
    Part,
    Record,
    Samples,
    Trace,
    Unreadable,
    iso_time,
    stylus_of,
)
from ..core.text import escaped
from ..daemon.config.model import Config
from ..daemon.store.reader import SessionReader
from ..drivers.channels import ChannelSettings, values_of
from ..protocols.tables.dfq_export import dfq_text
from ..protocols.tables.table import Row, Table

TABLES: dict[str, type[Record]] = {
    "parts": Part,
    "samples": Samples,
    "traces": Trace,
    "measurements": Measurement,
    "assessments": Assessment,
    "alerts": Alert,
    "commands": Command,
    "outages": Downtime,
    "gaps": Gap,
    "unreadable": Unreadable,
}
"""The kind of record that each value of --table exports."""

_NESTED_FIELDS = "outlook", "fan", "translations", "stamp"
"""Fields that hold a whole curve or mapping, which has no place in a cell of a table."""


def usual_table(paths: Sequence[Path]) -> str:
    """Chooses what to export when no table is named: parts if there are any, and otherwise samples."""
    for path in paths:
        with SessionReader(path) as reader:
            if reader.totals().parts:
                return "parts"
    return "samples"


@dataclass(frozen=True)
class _MeasuredParts:
    """The contents of a DFQ file, before they are encoded."""

    columns: list[str]

    parts: list[dict[str, str]]
    """Each part's cells by their column."""

    parameter_columns: dict[str, str]
    """The column that each parameter is in, which gets that parameter's unit and limits."""

    batch_column: str | None


class Export:
    """One table of some sessions.

    `channels`, if any are given, limits the samples, and `trace` the traces. `fallback` is the config for a session
    whose own cannot be read.
    """

    def __init__(
        self, paths: Sequence[Path], table: str, channels: Collection[str], trace: int | None, fallback: Config | None
    ) -> None:
        self._paths = paths
        self._kind = TABLES[table]
        self._channels = channels
        self._trace_number = trace
        self._configs: list[Config] = []
        for path in paths:
            with SessionReader(path) as reader:
                self._configs.append(reader.config_or(fallback))

        known = {name for config in self._configs for name in config.channels}
        for name in channels:
            if name not in known:
                raise InputError(f'there is no channel "{name}"; {suggest(name, sorted(known))}')

    def write(self, file: TextIO) -> int:
        """Writes the table as CSV, and gives the number of its rows."""
        columns = self._columns()
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(escaped(column) for column in columns)
        row_count = 0
        for config, record in self._records():
            if isinstance(record, Samples):
                file.write(_sample_lines(record, config.channels))
                row_count += len(record.codes)
            elif isinstance(record, Trace):
                if self._trace_number in (None, record.number):
                    writer.writerows(self._trace_rows(record, config))
                    row_count += len(record.codes)
            else:
                cells = _cells_of(record)
                writer.writerow(escaped(cells.get(column)) for column in columns)
                row_count += 1
        return row_count

    def as_dfq(self) -> tuple[str, int]:
        """Gives the text of a DFQ file, and the number of its parts. The tolerances are the last session's."""
        config = self._configs[-1]
        if self._kind is Part:
            contents = self._parts_as_recorded(config)
        elif self._kind is Measurement:
            contents = self._parts_from_measurements(config)
        else:
            raise InputError("DFQ holds measured parts; give --table parts or --table measurements")

        rows = []
        for line, part in enumerate(contents.parts, start=1):
            rows.append(Row(line, [part.get(column, "") for column in contents.columns]))
        units = {}
        limits = {}
        for name, column in contents.parameter_columns.items():
            settings = config.parameters[name]
            units[column] = settings.unit
            limits[column] = settings.lower, settings.upper
        table = Table(str(self._paths[-1]), contents.columns, rows, units, limits)
        return dfq_text(table, config.cell.name, contents.batch_column), len(rows)

    def _parts_as_recorded(self, config: Config) -> _MeasuredParts:
        """Takes each part with the columns that its gauge sent."""
        parts = []
        for _, record in self._records():
            if isinstance(record, Part):
                parts.append({**record.fields, "time": iso_time(record.measured_ns or record.time_ns)})
        columns = [column for column in self._columns() if column != "device"]
        parameter_columns = {name: each.columns[0] for name, each in config.sources().items() if each.key == "column"}
        run_columns = (settings.reset_on for settings in config.parameters.values() if settings.reset_on)
        return _MeasuredParts(columns, parts, parameter_columns, batch_column=next(run_columns, None))

    def _parts_from_measurements(self, config: Config) -> _MeasuredParts:
        """Makes a part of the measurements of each moment. A flagged one becomes an empty field."""
        parts: list[dict[str, str]] = []
        for _, record in self._records():
            if not isinstance(record, Measurement):
                continue
            time = iso_time(record.time_ns)
            if not parts or parts[-1]["time"] != time or record.parameter in parts[-1]:
                parts.append({"time": time, "run": record.run or ""})
            parts[-1][record.parameter] = "" if record.flag else repr(float(record.value))
        columns = list(dict.fromkeys(["time", "run", *config.parameters]))
        return _MeasuredParts(columns, parts, {name: name for name in config.parameters}, batch_column="run")

    def _columns(self) -> list[str]:
        if self._kind is Samples:
            return ["time", "channel", "value", "code", "counter"]
        if self._kind is Trace:
            identifying = ["time", "device", "trace"] if self._trace_number is None else []
            return ["x mm", "z µm", *identifying]
        if self._kind is Part:
            gauge_columns = [name for config in self._configs for name in config.columns]
            return list(dict.fromkeys(["time", "device", *gauge_columns]))
        return [field.name.removesuffix("_ns") for field in fields(self._kind) if field.name not in _NESTED_FIELDS]

    def _trace_rows(self, trace: Trace, config: Config) -> Iterator[list[object]]:
        """Gives a row for each point. Unless one trace was asked for, each row also says which trace it is of."""
        identity = []
        if self._trace_number is None:
            identity = [iso_time(trace.time_ns), escaped(trace.device), trace.number]
        heights_um = config.styluses[trace.device].heights_um(trace)
        for index, height_um in enumerate(heights_um.tolist()):
            position_mm = index * trace.step_um / 1000
            yield [f"{position_mm:.12g}", f"{height_um:.12g}", *identity]

    def _records(self) -> Iterator[tuple[Config, Record]]:
        """Gives each record of the exported kind, with the config of its session."""
        for path, config in zip(self._paths, self._configs, strict=True):
            with SessionReader(path) as reader:
                for _, record in reader.records(channels=self._channels_to_read(config)):
                    if type(record) is self._kind:
                        yield config, record

    def _channels_to_read(self, config: Config) -> Collection[str] | None:
        """Names the channels whose blocks are needed, so that the reader can skip the others. None means all."""
        if self._kind is Samples:
            return self._channels or None
        if self._kind is Trace:
            return [stylus_of(device) for device in config.styluses]
        return ()


def _cells_of(record: Record) -> dict[str, Any]:
    """Gives a record's fields by their columns. A time loses its `_ns`, and is written in ISO 8601."""
    cells = {}
    for name, value in vars(record).items():
        if name.endswith("_ns") and value is not None:
            value = iso_time(value)
        cells[name.removesuffix("_ns")] = value
    if isinstance(record, Part):
        cells.update(record.fields)
    return cells


def _sample_lines(block: Samples, channels: Mapping[str, ChannelSettings]) -> str:
    """Writes a block of samples as lines of CSV.

    For speed, the columns between the time and the counter are formatted once for each distinct code, and NumPy puts
    the lines together.
    """
    channel = str(escaped(block.channel))
    if "," in channel:
        channel = f'"{channel}"'
    distinct_codes, code_indices = np.unique(block.codes, return_inverse=True)
    distinct_values = values_of(replace(block, codes=distinct_codes), channels)
    values_and_codes = zip(distinct_values.tolist(), distinct_codes.tolist(), strict=True)
    middles = np.array([f"Z,{channel},{value:.12g},{code}," for value, code in values_and_codes])  # Z ends the time

    times = np.datetime_as_string(block.times_ns().astype("datetime64[ns]"), unit="us")
    counters = np.arange(block.first, block.end).astype(str)
    lines = times + middles[code_indices] + counters
    return "\n".join(lines.tolist()) + "\n"
