"""The semi-Markov model of a stage of production that fails and is repaired, and the same from a failure log.

Serving a part takes a random time α₁. The stage works for a random time α₂, fails in mode i with probability pᵢ, and is
repaired in a random time βᵢ. See docs/failures.md.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from .distributions.families import HIGHEST_ORDER
from .distributions.fit import MIN_TIMES, fit_laws
from .distributions.times import Erlang, Law
from .failure_log import FailureLog, FailureSeries, Times

_SHARE_TOLERANCE = 1e-9
"""The shares of the modes may miss a sum of 1 by this much, for rounding."""

_MIN_REPAIR_H = 1e-12
"""Stands for a repair that took no time, since a distribution needs a mean over 0."""


@dataclass(frozen=True)
class FailureMode:
    """One way in which a stage fails."""

    share: float
    """Its part of all the stage's failures, from 0 to 1."""

    repair: Law
    """The distribution of the time to repair it."""

    scrap: float = 0
    """The probability that it spoils the part in work."""


@dataclass(frozen=True)
class Stage:
    """A machine that serves one part after another, and fails from time to time.

    A failure interrupts the service, which resumes after the repair. The time to the next failure runs on from part to
    part, and stands still during a repair. All times are independent, and are in any one unit.

    A stage is itself a distribution of time, that of its cycle, and so may be the service of the next stage.
    """

    service: "Law | Stage"
    """The distribution of the time that one part takes without failures."""

    uptime: Law
    """The distribution of the working time between failures of any mode."""

    failures: Mapping[str, FailureMode]
    """The modes by their names. Their shares must sum to 1."""

    def __post_init__(self) -> None:
        for name, mode in self.failures.items():
            if not (0 <= mode.share <= 1 and 0 <= mode.scrap <= 1):
                raise ValueError(f"{name}: share and scrap must be from 0 to 1")
        total = sum(mode.share for mode in self.failures.values())
        if not math.isclose(total, 1, abs_tol=_SHARE_TOLERANCE):
            shares = ", ".join(f"{name} {mode.share:.10g}" for name, mode in self.failures.items())
            raise ValueError(f"the shares must sum to 1, not {total:.10g}: {shares}")

    @property
    def losses(self) -> dict[str, float]:
        """Each mode's downtime per unit of working time, pᵢ·E βᵢ / E α₂."""
        return {name: mode.share * mode.repair.mean / self.uptime.mean for name, mode in self.failures.items()}

    @property
    def mean(self) -> float:
        """The mean cycle time, E α₁ · (1 + Σ pᵢ·E βᵢ / E α₂). It holds for any distributions."""
        return self.service.mean * (1 + sum(self.losses.values()))

    @property
    def scrap(self) -> float:
        """The probability that a failure, of whatever mode, spoils the part in work."""
        return min(sum(mode.share * mode.scrap for mode in self.failures.values()), 1)


def stage_of_log(log: FailureLog | FailureSeries, service: Law | Stage, best_laws: bool = False) -> Stage:
    """Returns the stage that fails and is repaired as a log says. `service` must be in hours, as the log is.

    Each cause becomes a mode. The causes are taken as independent, so their rates add and their shares go as their
    rates. Maintenance is a mode too, and a parametric failure spoils its part.

    Every mean is the log's own. The shapes are fitted as generalised Erlang distributions, which keeps the cycle time
    exact, or with `best_laws` as whichever distribution fits best. Series of several causes do not show the cell's own
    uptime, which is then exponential.

    Raises ValueError if the log has no outage or no working time, or if a downtime cannot be estimated.
    """
    losses = log.dependability().by_cause
    rates_per_h = {}
    modes = {}
    for cause in log.causes:
        mtbf_h = losses[cause.name].mtbf_h.value
        downtime_per_working_h = losses[cause.name].per_working_h.value
        if not mtbf_h:
            continue
        if downtime_per_working_h is None:
            raise ValueError(f"no outage of {cause.name} has a downtime")
        mean_repair_h = max(downtime_per_working_h * mtbf_h, _MIN_REPAIR_H)
        repair = _fit_with_mean(cause.repairs, mean_repair_h, best_laws)
        rates_per_h[cause.name] = 1 / mtbf_h
        modes[cause.name] = FailureMode(share=1, repair=repair, scrap=1.0 if cause.kind == "parametric" else 0.0)

    flow_per_h = sum(rates_per_h.values())
    if not flow_per_h:
        raise ValueError("not enough data: the log needs an outage and some working time")
    uptime = _fit_with_mean(_uptimes_of_cell(log), 1 / flow_per_h, best_laws)
    failures = {name: replace(mode, share=rates_per_h[name] / flow_per_h) for name, mode in modes.items()}
    return Stage(service, uptime, failures)


def _uptimes_of_cell(log: FailureLog | FailureSeries) -> Times:
    """Returns the working times between outages of any cause. Series of several causes show none."""
    if isinstance(log, FailureLog):
        with_one_cause = [replace(outage, cause="", kind="functional") for outage in log.outages]
        log = FailureLog(with_one_cause, log.worked_h)
    causes = log.causes
    return causes[0].uptimes if len(causes) == 1 else Times()


def _fit_with_mean(times: Times, mean: float, any_family: bool) -> Law:
    """Returns a distribution that has the shape of these times and the given mean."""
    for fit in fit_laws(times, replicates=0):
        if any_family or fit.name == "erlang":
            return fit.law.scaled(mean / fit.law.mean)
    # Nothing could be fitted. So the times are either too few to show a shape, or all alike.
    are_all_alike = sum(time > 0 for time in times.ended) >= MIN_TIMES
    return Erlang.of_mean(mean, order=HIGHEST_ORDER if are_all_alike else 1)
