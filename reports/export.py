"""Sessions as CSV or Q-DAS DFQ."""

import csv
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import fields, replace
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
from ..protocols.tables.dfq import dfq_text
from ..protocols.tables.reader import Row, Table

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


def usual_table(paths: Sequence[Path]) -> str:
    """Parts if there are any, and otherwise samples."""
    for path in paths:
        with SessionReader(path) as reader:
            if reader.totals().parts:
                return "parts"
    return "samples"


class Export:
    """One table of some sessions. `channels`, if any are given, limits the samples, and `trace` the traces."""

    def __init__(
        self, paths: Sequence[Path], table: str, channels: Collection[str], trace: int | None, fallback: Config | None
    ) -> None:
        self._paths, self._kind, self._channels, self._trace = paths, TABLES[table], channels, trace
        self._configs: list[Config] = []
        for path in paths:
            with SessionReader(path) as reader:
                self._configs.append(reader.config_or(fallback))
        known = {name for config in self._configs for name in config.channels}
        for name in set(channels) - known:
            raise InputError(f'there is no channel "{name}"; {suggest(name, sorted(known))}')

    def write(self, file: TextIO) -> int:
        """Gives the number of rows."""
        writer, rows = csv.writer(file, lineterminator="\n"), 0
        writer.writerow(map(escaped, columns := self._columns()))
        for config, record in self._records():
            if isinstance(record, Samples):
                file.write(_sample_rows(record, config.channels))
                rows += len(record.codes)
            elif isinstance(record, Trace):
                if self._trace in (None, record.number):
                    writer.writerows(self._trace_rows(record, config))
                    rows += len(record.codes)
            else:
                cells = {**_plain(record), **(record.fields if isinstance(record, Part) else {})}
                writer.writerow(escaped(cells.get(column)) for column in columns)
                rows += 1
        return rows

    def as_dfq(self) -> tuple[str, int]:
        """The file, and the number of its parts. The tolerances are those of the last session's config."""
        config = self._configs[-1]
        if self._kind is Part:
            columns = [column for column in self._columns() if column != "device"]
            parts = [
                {**each.fields, "time": iso_time(each.measured_ns or each.time_ns)}
                for _, each in self._records()
                if isinstance(each, Part)
            ]
            read = {name: each.columns[0] for name, each in config.sources().items() if each.key == "column"}
            batch = next((each.reset_on for each in config.parameters.values() if each.reset_on), None)
        elif self._kind is Measurement:
            read, batch, parts = {name: name for name in config.parameters}, "run", self._measured_parts()
            columns = list(dict.fromkeys(["time", "run", *read]))
        else:
            raise InputError("DFQ holds measured parts; give --table parts or --table measurements")
        settings = {column: config.parameters[name] for name, column in read.items()}
        rows = [Row(line, [part.get(column, "") for column in columns]) for line, part in enumerate(parts, 1)]
        units = {column: each.unit for column, each in settings.items()}
        limits = {column: (each.lower, each.upper) for column, each in settings.items()}
        return dfq_text(Table(str(self._paths[-1]), columns, rows, units, limits), config.cell.name, batch), len(rows)

    def _measured_parts(self) -> list[dict[str, str]]:
        """Measurements of one moment make a part. A flagged one is an empty field."""
        parts: list[dict[str, str]] = []
        for _, each in self._records():
            if isinstance(each, Measurement):
                if not parts or parts[-1]["time"] != iso_time(each.time_ns) or each.parameter in parts[-1]:
                    parts.append({"time": iso_time(each.time_ns), "run": each.run or ""})
                parts[-1][each.parameter] = "" if each.flag else repr(float(each.value))
        return parts

    def _columns(self) -> list[str]:
        if self._kind is Samples:
            return ["time", "channel", "value", "code", "counter"]
        if self._kind is Trace:
            return ["x mm", "z µm", *(["time", "device", "trace"] if self._trace is None else [])]
        if self._kind is Part:
            return list(dict.fromkeys(["time", "device", *(name for each in self._configs for name in each.columns)]))
        return [field.name.removesuffix("_ns") for field in fields(self._kind) if field.name not in ("outlook", "fan")]

    def _trace_rows(self, trace: Trace, config: Config) -> Iterator[list[object]]:
        which = [iso_time(trace.time_ns), escaped(trace.device), trace.number] if self._trace is None else []
        for at, height_um in enumerate(config.styluses[trace.device].heights_um(trace).tolist()):
            yield [f"{at * trace.step_um / 1000:.12g}", f"{height_um:.12g}", *which]

    def _records(self) -> Iterator[tuple[Config, Record]]:
        for path, config in zip(self._paths, self._configs, strict=True):
            wanted = {Samples: self._channels or None, Trace: list(map(stylus_of, config.styluses))}
            channels = wanted.get(self._kind, ())
            with SessionReader(path) as reader:
                yield from ((config, each) for _, each in reader.records(channels=channels) if type(each) is self._kind)


def _plain(record: Record) -> dict[str, Any]:
    return {
        key.removesuffix("_ns"): iso_time(value) if key.endswith("_ns") and value is not None else value
        for key, value in vars(record).items()
    }


def _sample_rows(block: Samples, channels: Mapping[str, ChannelSettings]) -> str:
    channel = str(escaped(block.channel))
    distinct, which = np.unique(block.codes, return_inverse=True)
    pairs = zip(values_of(replace(block, codes=distinct), channels).tolist(), distinct.tolist(), strict=True)
    name = f'"{channel}"' if "," in channel else channel
    middles = np.array([f"Z,{name},{value:.12g},{code}," for value, code in pairs])
    times = np.datetime_as_string(block.times_ns().astype("datetime64[ns]"), unit="us")
    return "\n".join((times + middles[which] + np.arange(block.first, block.end).astype(str)).tolist()) + "\n"
