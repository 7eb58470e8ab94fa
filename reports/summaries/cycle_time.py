"""The cycle time of a stage that fails from time to time, as sentences and tables."""

from collections.abc import Iterator, Mapping

from ...analysis.reliability.cycle.cycle_time import CycleTime
from ..blocks import Rows
from ..formatting import duration, percent


def cycle_sentences(result: CycleTime) -> Iterator[str]:
    """Says how long a cycle and a batch take, how many good parts come of it, and which failure costs the most."""
    yield f"Mean cycle {duration(result.mean)}, σ {duration(result.sd)} ({result.method})."
    yield f"Cycles: {_quantiles(result.quantiles)}."
    yield f"Throughput {result.throughput:.5g} parts an hour; utilisation {result.utilisation:.4f}."
    yield f"MTBF {duration(result.mtbf)}: a failure interrupts {percent(result.interrupted_share)} of the parts."
    if result.good_share < 1:
        yield f"Good parts: {100 * result.good_share:.6g} %, or {result.good_throughput:.5g} an hour."
    else:
        yield "Good parts: 100 %, as no failure is said to spoil one (see --scrap)."
    batch = result.batch
    if batch:
        yield f"A batch of {batch.parts} takes {duration(batch.mean)} on average: {_quantiles(batch.quantiles)}."
        if batch.probability is not None:
            yield f"It is finished within {duration(batch.deadline)} with probability {batch.probability:.4f}."
    yield f"The costliest failure is {result.costliest}."


def _quantiles(hours_by_level: Mapping[str, float]) -> str:
    """Writes quantiles with names such as "p05" as "5 % within 2 h"."""
    clauses = []
    for level, hours in hours_by_level.items():
        percentage = int(level.removeprefix("p"))
        clauses.append(f"{percentage} % within {duration(hours)}")
    return ", ".join(clauses)


def failure_mode_table(result: CycleTime) -> Rows:
    """Lists what each failure mode costs."""
    rows = []
    for name, mode in result.modes.items():
        gain = f"+{percent(mode.gain)}"
        rows.append([name, percent(mode.share), duration(mode.mean_repair), duration(mode.delay), gain])
    return Rows(["failure", "share", "mean repair", "delay per part", "throughput without it"], rows)


def cdf_table(result: CycleTime) -> Rows:
    """Lists the probability that a cycle ends within each of the times that were asked about."""
    rows = [[duration(hours), f"{probability:.6f}"] for hours, probability in zip(result.at, result.cdf, strict=True)]
    return Rows(["within", "probability"], rows)
