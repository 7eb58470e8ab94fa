"""Reads the measured values of a batch from a table or from sessions, and finds the service life that they imply."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...analysis.arrays import FloatArray
from ...analysis.reliability.service_life import (
    BatchComparison,
    BatchLife,
    LifeLine,
    batch_life,
    compare_batches,
    line_over_batch,
)
from ...core.errors import InputError, suggest
from ...core.records import Measurement
from ...daemon.config.model import load_config
from ...daemon.store.listing import is_table, select_sessions
from ...daemon.store.reader import SessionReader
from ...protocols.tables.options import TableOptions
from .selection import select


@dataclass(frozen=True)
class Batch:
    """The values of one quality parameter in a batch of parts."""

    name: str
    """Its source and the conditions that chose it."""

    values: FloatArray

    left_out: int
    """How many rows had no value, or how many measurements were flagged."""


@dataclass(frozen=True)
class BatchReport:
    """The service life of one batch, or of two with their comparison."""

    line: LifeLine
    """How a part's life depends on the parameter."""

    lives: list[tuple[Batch, BatchLife]]
    comparison: BatchComparison | None
    confidence: float
    warnings: list[str]


def read_batch(source: str, value: str, where: Sequence[str], config: Path | None, form: TableOptions) -> Batch:
    """Reads the column or parameter `value` from the table or the sessions that `source` names."""
    name = ", ".join([source, *where])
    if is_table(Path(source)):
        rows = select(Path(source), [value], None, where, form)
        return Batch(name, rows.columns[value], left_out=len(rows.dropped_lines))

    data_dir = load_config(config).cell.data_dir if config else None
    measurements = _measurements(select_sessions(source, data_dir), value, source)
    for condition in where:
        measurements = _of_run(measurements, condition, source)
    values = [measurement.value for measurement in measurements if not measurement.flag]
    return Batch(name, np.array(values), left_out=len(measurements) - len(values))


def _measurements(paths: Sequence[Path], parameter: str, source: str) -> list[Measurement]:
    """Reads every measurement of a parameter from some sessions."""
    measurements = []
    measured_parameters = set()
    for path in paths:
        with SessionReader(path) as reader:
            for _, record in reader.records(channels=()):
                if isinstance(record, Measurement):
                    measured_parameters.add(record.parameter)
                    if record.parameter == parameter:
                        measurements.append(record)
    if not measurements:
        hint = suggest(parameter, sorted(measured_parameters))
        raise InputError(f'{source}: nothing was measured of "{parameter}"; {hint}')
    return measurements


def _of_run(measurements: list[Measurement], condition: str, source: str) -> list[Measurement]:
    """Keeps the measurements that meet a condition, which must be `run=NAME`."""
    key, _, run = (piece.strip() for piece in condition.partition("="))
    if key != "run":
        raise InputError(f"{condition}: a session's measurements are chosen by run=NAME alone")
    known_runs = dict.fromkeys(measurement.run for measurement in measurements if measurement.run is not None)
    if run not in known_runs:
        raise InputError(f'{source}: there is no run "{run}"; {suggest(run, known_runs)}')
    return [measurement for measurement in measurements if measurement.run == run]


def judge_batches(
    batches: Sequence[Batch], best_life: float, worst_life: float, ends: tuple[float, float] | None, confidence: float
) -> BatchReport:
    """Finds the life of one batch, or of two under the same line of life against quality.

    `ends` are the parameter's values in the best and the worst part. Without them, the line is laid over the first
    batch.
    """
    line = LifeLine(best_life, worst_life, *(ends or ()))
    lives = []
    warnings = []
    for batch in batches:
        try:
            if not ends and batch is batches[0]:
                line = line_over_batch(best_life, worst_life, batch.values)
            life = batch_life(line, batch.values, confidence)
        except ValueError as error:
            raise InputError(f"{batch.name}: {error}") from None
        lives.append((batch, life))
        warnings += [f"{batch.name}: {warning}" for warning in life.warnings]
    if not ends:
        warnings.append(
            f"The line is laid over ±3σ of {batches[0].name}, with small values best, so that batch's mean life is "
            "midway whatever its quality. Fix the line with --best-at and --worst-at."
        )
    comparison = None
    if len(lives) == 2:
        first, second = (life for _batch, life in lives)
        comparison = compare_batches(first, second, confidence)
    return BatchReport(line, lives, comparison, confidence, warnings)
