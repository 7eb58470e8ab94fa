"""The measured values of a batch, from a table or from recorded sessions."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...analysis.reliability.service_life import (
    BatchComparison,
    BatchLife,
    LifeLine,
    batch_life,
    compare_batches,
    line_over_batch,
)
from ...analysis.tolerance import FloatArray
from ...core.errors import InputError, suggest
from ...core.records import Measurement
from ...daemon.config.model import load_config
from ...daemon.store.listing import is_table, select_sessions
from ...daemon.store.reader import SessionReader
from ...protocols.tables.options import TableOptions
from .selection import select


@dataclass(frozen=True)
class Batch:
    """`left_out` counts the rows with no value, or the flagged measurements."""

    name: str
    values: FloatArray
    left_out: int


@dataclass(frozen=True)
class BatchReport:
    line: LifeLine
    lives: list[tuple[Batch, BatchLife]]
    comparison: BatchComparison | None
    confidence: float
    warnings: list[str]


def read_batch(source: str, value: str, where: Sequence[str], config: Path | None, form: TableOptions) -> Batch:
    name = ", ".join([source, *where])
    if is_table(Path(source)):
        rows = select(Path(source), [value], None, where, form)
        return Batch(name, rows.columns[value], len(rows.dropped_lines))
    found = _measurements(select_sessions(source, load_config(config).cell.data_dir if config else None), value, source)
    for condition in where:
        key, _, run = (each.strip() for each in condition.partition("="))
        if key != "run":
            raise InputError(f"{condition}: a session's measurements are chosen by run=NAME alone")
        if run not in (runs := dict.fromkeys(each.run for each in found if each.run is not None)):
            raise InputError(f'{source}: there is no run "{run}"; {suggest(run, runs)}')
        found = [each for each in found if each.run == run]
    values = [each.value for each in found if not each.flag]
    return Batch(name, np.array(values), len(found) - len(values))


def judge_batches(
    batches: Sequence[Batch], best_life: float, worst_life: float, ends: tuple[float, float] | None, confidence: float
) -> BatchReport:
    """One batch, or two under one line. Without its `ends`, the line is laid over the first batch."""
    line, lives = LifeLine(best_life, worst_life, *(ends or ())), []
    for batch in batches:
        try:
            if not ends and not lives:
                line = line_over_batch(best_life, worst_life, batch.values)
            lives.append((batch, batch_life(line, batch.values, confidence)))
        except ValueError as error:
            raise InputError(f"{batch.name}: {error}") from None
    warnings = [f"{batch.name}: {warning}" for batch, life in lives for warning in life.warnings]
    if not ends:
        warnings.append(
            f"The line is laid over ±3σ of {batches[0].name}, with small values best, so that batch's mean life is "
            "midway whatever its quality. Fix the line with --best-at and --worst-at."
        )
    comparison = compare_batches(lives[0][1], lives[1][1], confidence) if len(lives) == 2 else None
    return BatchReport(line, lives, comparison, confidence, warnings)


def _measurements(paths: Sequence[Path], parameter: str, source: str) -> list[Measurement]:
    found, known = [], set()
    for path in paths:
        with SessionReader(path) as reader:
            for _, record in reader.records(channels=()):
                if isinstance(record, Measurement):
                    known.add(record.parameter)
                    if record.parameter == parameter:
                        found.append(record)
    if not found:
        raise InputError(f'{source}: nothing was measured of "{parameter}"; {suggest(parameter, sorted(known))}')
    return found
