"""The semi-Markov model of a stage of production, and the same from a failure log."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from .distributions.families import HIGHEST_ORDER
from .distributions.fit import FEWEST_TIMES, fit_laws
from .distributions.times import Erlang, Law
from .failure_log import FailureLog, FailureSeries, Times


@dataclass(frozen=True)
class FailureMode:
    """`share` is its part of all failures, and `scrap` the probability that it spoils the part in work."""

    share: float
    repair: Law
    scrap: float = 0


@dataclass(frozen=True)
class Stage:
    """A failure interrupts the service, which resumes after the repair. Uptime runs on from part to part.

    A stage is itself a law of time, that of its cycle, and so may be the service of the next.
    """

    service: "Law | Stage"
    uptime: Law
    failures: Mapping[str, FailureMode]

    def __post_init__(self) -> None:
        for name, mode in self.failures.items():
            if not (0 <= mode.share <= 1 and 0 <= mode.scrap <= 1):
                raise ValueError(f"{name}: share and scrap must be from 0 to 1")
        if not math.isclose(total := sum(mode.share for mode in self.failures.values()), 1, abs_tol=1e-9):
            shares = ", ".join(f"{name} {mode.share:.10g}" for name, mode in self.failures.items())
            raise ValueError(f"the shares must sum to 1, not {total:.10g}: {shares}")

    @property
    def losses(self) -> dict[str, float]:
        """Each mode's downtime per unit of working time."""
        return {name: mode.share * mode.repair.mean / self.uptime.mean for name, mode in self.failures.items()}

    @property
    def mean(self) -> float:
        """E α₁ · (1 + Σ pᵢ E βᵢ / E α₂), for any laws."""
        return self.service.mean * (1 + sum(self.losses.values()))

    @property
    def scrap(self) -> float:
        return min(sum(mode.share * mode.scrap for mode in self.failures.values()), 1)


def stage_of_log(log: FailureLog | FailureSeries, service: Law | Stage, best_laws: bool = False) -> Stage:
    """Causes are independent: their rates add, and their shares go as the rates. Every mean is the log's own.

    The shapes are fitted, as generalised Erlang laws unless `best_laws`. Series of several causes do not show the
    cell's own uptime, which is then exponential. Maintenance is a mode too, and a parametric failure spoils its part.
    """
    losses = log.dependability().by_cause
    rates, modes = {}, {}
    for cause in log.causes:
        loss = losses[cause.name]
        if not loss.mtbf_h.value:
            continue
        if loss.per_working_h.value is None:
            raise ValueError(f"no outage of {cause.name} has a downtime")
        rates[cause.name] = 1 / loss.mtbf_h.value
        repair_h = max(loss.per_working_h.value * loss.mtbf_h.value, 1e-12)
        modes[cause.name] = FailureMode(1, _law(cause.repairs, repair_h, best_laws), float(cause.kind == "parametric"))
    if not (flow := sum(rates.values())):
        raise ValueError("not enough data: the log needs an outage and some working time")
    causes = log.causes
    if isinstance(log, FailureLog):
        causes = FailureLog([replace(each, cause="", kind="functional") for each in log.outages], log.worked_h).causes
    uptime = _law(causes[0].uptimes if len(causes) == 1 else Times(), 1 / flow, best_laws)
    return Stage(service, uptime, {name: replace(mode, share=rates[name] / flow) for name, mode in modes.items()})


def _law(times: Times, mean: float, best: bool) -> Law:
    for fit in fit_laws(times, replicates=0):
        if best or fit.name == "erlang":
            return fit.law.scaled(mean / fit.law.mean)
    all_alike = sum(time > 0 for time in times.ended) >= FEWEST_TIMES
    return Erlang.of_mean(mean, HIGHEST_ORDER if all_alike else 1)
