"""What a log of outages says of a cell: MTBF, MTTR, the failure flow and its trend, availability and losses.

docs/failures.md describes each figure, and what its confidence limits assume.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self, get_args

import numpy as np
from scipy import special

from ..arrays import FloatArray
from .estimates import Estimate, check_confidence, mean_duration, poisson_sum

Kind = Literal["functional", "parametric", "maintenance"]
"""Why a cell stood: equipment stopped working, a parameter left its tolerance, or the stop was for upkeep."""

_MIN_FAILURES_FOR_TREND = 3
"""Laplace's test takes a mean of uniform moments as normal, which is too rough for fewer."""

_END_OF_LOG_TOLERANCE = 1e-12
"""A failure within this share of the working time from the end of the log is taken to be what ended the log."""

_UNSEEN_LOSS_TO_MEAN = 2
"""An upper limit allows for one more loss of at least this many times the mean, as a few repairs hide the long ones."""


@dataclass(frozen=True)
class Outage:
    """One time that a cell stood still."""

    at_h: float
    """The cell's cumulative working time when the outage began."""

    downtime_h: float | None
    """How long it lasted, or None while it is unfinished or unknown."""

    cause: str
    kind: Kind


@dataclass(frozen=True)
class Times:
    """A sample of durations, such as uptimes or repair times."""

    ended: tuple[float, ...] = ()
    """The durations that were seen to their end."""

    censored: tuple[float, ...] = ()
    """The durations that had not ended when the observation did. The true ones are longer."""

    @property
    def total(self) -> float:
        """The whole time that was observed."""
        return math.fsum((*self.ended, *self.censored))


@dataclass(frozen=True)
class Cause:
    """All the outages that have one cause."""

    name: str
    kind: Kind

    uptimes: Times
    """The working hours between them."""

    repairs: Times
    """Their downtimes in hours, as far as those are known."""


@dataclass(frozen=True)
class Loss:
    """What one cause or one kind of outage costs."""

    count: int
    """The number of outages."""

    downtime_h: float
    """The sum of the downtimes that were recorded."""

    mtbf_h: Estimate
    """The mean working time between these outages."""

    mttr_h: Estimate
    """Their mean downtime."""

    per_working_h: Estimate
    """B, their downtime per working hour. It includes an estimate of the downtimes that were not recorded."""

    share: float | None
    """Their part of the downtime per working hour of all outages."""


@dataclass(frozen=True)
class FlowTrend:
    """Whether failures are becoming more or less frequent."""

    direction: Literal["rising", "falling", "none"]
    """It is "none" unless Laplace's test is significant."""

    laplace: float
    """Laplace's U, which is standard normal for a steady flow and positive for a rising one."""

    p: float
    """The two-sided p-value of U."""

    shape: Estimate
    """The Crow-AMSAA shape β: the flow goes as t^(β − 1)."""


@dataclass(frozen=True)
class Dependability:
    """The figures of a cell's reliability. Maintenance is no failure, so it counts against `utilisation` alone."""

    confidence: float
    """The confidence level of every estimate's limits."""

    worked_h: float | None
    """The working time that the log covers, or None for series that were each observed for a time of their own."""

    downtime_h: float
    """The sum of all the downtimes that were recorded."""

    failures: int
    """The number of functional and parametric failures."""

    maintenances: int
    """The number of stops for maintenance."""

    untimed: int
    """The number of outages that have no downtime yet."""

    mtbf_h: Estimate
    """The mean working time between failures, 1/ω."""

    mttr_h: Estimate
    """The mean time to repair a failure."""

    flow_per_h: Estimate
    """The failure flow ω, in failures per working hour."""

    trend: FlowTrend | None
    """None if there are under three failures, or their order is not known."""

    availability: Estimate
    """The share of time spent working, if only failures stopped the cell."""

    utilisation: Estimate
    """The share of time spent working, η = 1 / (1 + B), where B is all the downtime per working hour."""

    margin: Estimate | None
    """K = MTBF / the least acceptable MTBF, if that was given."""

    by_cause: dict[str, Loss]
    """The costliest comes first."""

    by_kind: dict[str, Loss]


@dataclass(frozen=True)
class FailureLog:
    """One cell's outages over a known working time."""

    outages: Sequence[Outage]

    worked_h: float
    """The working hours from the start of the log to its end."""

    @property
    def causes(self) -> tuple[Cause, ...]:
        """The outages by their cause. A name that is used with several kinds makes a cause for each kind."""
        groups: dict[tuple[str, Kind], list[Outage]] = defaultdict(list)
        for outage in self.outages:
            groups[outage.cause, outage.kind].append(outage)
        kinds_per_name = Counter(name for name, _ in groups)

        causes = []
        for (name, kind), outages in groups.items():
            unique_name = name if kinds_per_name[name] == 1 else f"{name} ({kind})"
            downtimes = [outage.downtime_h for outage in outages if outage.downtime_h is not None]
            causes.append(Cause(unique_name, kind, self._uptimes_between(outages), Times(tuple(downtimes))))
        return tuple(causes)

    def dependability(self, confidence: float = 0.9, least_mtbf_h: float | None = None) -> Dependability:
        """Returns the figures of this log, as the function `dependability` describes them."""
        return dependability(self.outages, self.worked_h, confidence, least_mtbf_h)

    def _uptimes_between(self, outages: Sequence[Outage]) -> Times:
        """The first uptime counts from the start of the log, and the last is censored by its end."""
        moments_h = [0.0, *sorted([outage.at_h for outage in outages])]
        ended = tuple([later - earlier for earlier, later in pairwise(moments_h)])
        since_last_h = self.worked_h - moments_h[-1]
        censored = (since_last_h,) if since_last_h > 0 else ()
        return Times(ended, censored)


@dataclass(frozen=True)
class FailureSeries:
    """The uptimes and repairs of several causes, each of which was observed for a time of its own."""

    causes: tuple[Cause, ...]

    def dependability(self, confidence: float = 0.9, least_mtbf_h: float | None = None) -> Dependability:
        """Returns the figures of a cell that has all these causes, as the function `dependability` describes them.

        The causes are taken as independent, so their rates add. The failures have no order, so there is no trend.
        """
        return _figures(self.causes, confidence, least_mtbf_h, worked_h=None, trend=None)


def dependability(
    outages: Sequence[Outage], worked_h: float, confidence: float = 0.9, least_mtbf_h: float | None = None
) -> Dependability:
    """Returns the figures of a cell's reliability, from its outages over `worked_h` working hours.

        flow ω = failures / working time        MTBF = 1/ω        margin K = MTBF / least_mtbf_h
        utilisation η = 1 / (1 + B), where B is the downtime per working hour

    Availability is the same as utilisation, with failures alone. The confidence limits of all these take outages as a
    steady Poisson flow, and are too wide for more regular ones.

    Downtimes are taken as independent, with any distribution. One that is not known counts as the mean of its cause, or
    else as the mean of the other failures or maintenance. See docs/failures.md.
    """
    check_confidence(confidence)
    failure_moments_h = [outage.at_h for outage in outages if outage.kind != "maintenance"]
    trend = _trend(failure_moments_h, worked_h, confidence)
    causes = FailureLog(outages, worked_h).causes
    return _figures(causes, confidence, least_mtbf_h, worked_h=worked_h, trend=trend)


def _trend(moments_h: list[float], worked_h: float, confidence: float) -> FlowTrend | None:
    """Tests for a trend in the flow of failures, and fits the Crow-AMSAA shape β.

    Given their number, the failures inside a log of length T are uniform over it if the flow is steady. If it follows a
    power law, 2β·Σ ln(T/t) is χ².
    """
    end_h = worked_h * (1 - _END_OF_LOG_TOLERANCE)
    positions = np.array([moment / worked_h for moment in moments_h if 0 < moment < end_h])
    count = len(positions)
    if count < _MIN_FAILURES_FOR_TREND:
        return None
    laplace = float(positions.mean() - 0.5) * math.sqrt(12 * count)  # a uniform value has mean 1/2 and variance 1/12
    p = 2 * float(special.ndtr(-abs(laplace)))

    alpha = 1 - confidence
    if p >= alpha:
        direction = "none"
    elif laplace > 0:
        direction = "rising"
    else:
        direction = "falling"

    summed_logs = -np.log(positions).sum()
    lower_count, upper_count = special.gammaincinv(count, [alpha / 2, 1 - alpha / 2])
    shape = Estimate(float(count / summed_logs), float(lower_count / summed_logs), float(upper_count / summed_logs))
    return FlowTrend(direction, laplace, p, shape)


@dataclass(frozen=True)
class _Tally:
    """The outages of one cause or of several, each weighted by how long its cause was observed."""

    rates: FloatArray
    """Each outage's part of the flow per hour, which is 1 over the working time of its cause."""

    downtimes_h: FloatArray
    """The downtimes that are known."""

    downtime_rates: FloatArray
    """The flow that each known downtime stands for. It includes its share of its cause's unknown downtimes."""

    untimed_rates: FloatArray
    """The rates of those outages whose cause has no known downtime at all."""

    next_rate: float
    """The most that one more outage would add to the flow, or 0 if no working time was observed."""

    @classmethod
    def of(cls, cause: Cause) -> Self:
        outage_count = len(cause.uptimes.ended)
        timed_count = len(cause.repairs.ended)
        observed_h = cause.uptimes.total
        rate = 1 / observed_h if observed_h else 0.0
        rates = np.full(outage_count, rate)
        return cls(
            rates=rates,
            downtimes_h=np.array(cause.repairs.ended, float),
            downtime_rates=np.full(timed_count, rate * outage_count / max(timed_count, 1)),
            untimed_rates=np.empty(0) if timed_count else rates,
            next_rate=rate,
        )

    @classmethod
    def joined(cls, tallies: Sequence[Self], next_rate_if_none: float = 0) -> Self:
        return cls(
            rates=_concatenated(tally.rates for tally in tallies),
            downtimes_h=_concatenated(tally.downtimes_h for tally in tallies),
            downtime_rates=_concatenated(tally.downtime_rates for tally in tallies),
            untimed_rates=_concatenated(tally.untimed_rates for tally in tallies),
            next_rate=max((tally.next_rate for tally in tallies), default=next_rate_if_none),
        )

    @property
    def count(self) -> int:
        return len(self.rates)

    @property
    def untimed_count(self) -> int:
        return max(self.count - len(self.downtimes_h), 0)

    def flow_per_h(self, confidence: float) -> Estimate:
        if not self.next_rate:
            return Estimate()
        return poisson_sum(self.rates, self.next_rate, confidence)

    def mean_downtime_h(self, confidence: float) -> Estimate:
        return mean_duration(self.downtimes_h, self.downtime_rates, confidence)

    def losses(self, usual_downtime_h: float | None) -> FloatArray:
        """Returns the outages' parts of the downtime per working hour.

        A cause with no known downtime is given `usual_downtime_h`. If that is not known either, its parts are NaN.
        """
        assumed_h = math.nan if usual_downtime_h is None else usual_downtime_h
        return np.concatenate([self.downtimes_h * self.downtime_rates, self.untimed_rates * assumed_h])


def _concatenated(arrays: Iterable[FloatArray]) -> FloatArray:
    """Joins any number of arrays, even none."""
    return np.concatenate([np.empty(0), *arrays])


@dataclass(frozen=True)
class _LossEstimator:
    """Estimates downtime per working hour, for the whole cell or for some of its outages."""

    confidence: float

    has_working_time: bool
    """Whether the cell is known to have worked, so that having no outages means having no losses."""

    total_per_working_h: float
    """The downtime per working hour of all the outages."""

    def per_working_h(self, losses: FloatArray) -> Estimate:
        """Estimates B, the sum of these parts of the downtime per working hour."""
        if np.isnan(losses).any() or not (self.has_working_time or losses.any()):
            return Estimate()
        next_loss = 0.0
        if len(losses):
            next_loss = float(max(losses.max(), _UNSEEN_LOSS_TO_MEAN * losses.mean()))
        return poisson_sum(losses, next_loss, self.confidence)

    def working_share(self, losses: FloatArray) -> Estimate:
        """Estimates 1 / (1 + B), the share of time that these losses leave for work."""

        def share_left(loss: float | None) -> float | None:
            return None if loss is None else 1 / (1 + loss)

        loss = self.per_working_h(losses)
        return Estimate(share_left(loss.value), lower=share_left(loss.upper), upper=share_left(loss.lower))

    def loss_of(self, tally: _Tally, usual_downtime_h: float | None) -> Loss:
        per_working_h = self.per_working_h(tally.losses(usual_downtime_h))
        share = None
        if self.total_per_working_h and per_working_h.value is not None:
            share = per_working_h.value / self.total_per_working_h
        return Loss(
            count=tally.count,
            downtime_h=float(tally.downtimes_h.sum()),
            mtbf_h=tally.flow_per_h(self.confidence).inverse(),
            mttr_h=tally.mean_downtime_h(self.confidence),
            per_working_h=per_working_h,
            share=share,
        )


def _figures(
    causes: Sequence[Cause],
    confidence: float,
    least_mtbf_h: float | None,
    *,
    worked_h: float | None,
    trend: FlowTrend | None,
) -> Dependability:
    """Works out the figures from the outages of each cause, for a log and for separate series alike."""
    cause_tallies = [(cause, _Tally.of(cause)) for cause in causes]
    rate_of_one_outage = 1 / worked_h if worked_h else 0
    kind_tallies = {}
    for kind in get_args(Kind):
        of_this_kind = [tally for cause, tally in cause_tallies if cause.kind == kind]
        kind_tallies[kind] = _Tally.joined(of_this_kind, rate_of_one_outage)
    failures = _Tally.joined([kind_tallies["functional"], kind_tallies["parametric"]])
    maintenance = kind_tallies["maintenance"]

    flow_per_h = failures.flow_per_h(confidence)
    mttr_h = failures.mean_downtime_h(confidence)
    mean_maintenance_h = maintenance.mean_downtime_h(confidence).value
    usual_downtime_h = {"functional": mttr_h.value, "parametric": mttr_h.value, "maintenance": mean_maintenance_h}

    repair_losses = failures.losses(mttr_h.value)
    all_losses = np.concatenate([repair_losses, maintenance.losses(mean_maintenance_h)])
    estimator = _LossEstimator(confidence, bool(rate_of_one_outage), float(np.nansum(all_losses)))
    by_cause = [(cause.name, estimator.loss_of(tally, usual_downtime_h[cause.kind])) for cause, tally in cause_tallies]
    by_kind = {kind: estimator.loss_of(tally, usual_downtime_h[kind]) for kind, tally in kind_tallies.items()}

    return Dependability(
        confidence=confidence,
        worked_h=worked_h,
        downtime_h=math.fsum(cause.repairs.total for cause in causes),
        failures=failures.count,
        maintenances=maintenance.count,
        untimed=sum(tally.untimed_count for _, tally in cause_tallies),
        mtbf_h=flow_per_h.inverse(),
        mttr_h=mttr_h,
        flow_per_h=flow_per_h,
        trend=trend,
        availability=estimator.working_share(repair_losses),
        utilisation=estimator.working_share(all_losses),
        margin=flow_per_h.inverse(1 / least_mtbf_h) if least_mtbf_h else None,
        by_cause=_costliest_first(by_cause),
        by_kind=by_kind,
    )


def _costliest_first(named_losses: list[tuple[str, Loss]]) -> dict[str, Loss]:
    def share_of(named_loss: tuple[str, Loss]) -> float:
        _, loss = named_loss
        return loss.share or 0

    return dict(sorted(named_losses, key=share_of, reverse=True))
