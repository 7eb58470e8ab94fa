"""What a log of outages says of a cell: MTBF, MTTR, the failure flow and its trend, availability and losses."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, get_args

import numpy as np
from scipy import special

from ..arrays import FloatArray
from .estimates import Estimate, mean_duration, poisson_sum

Kind = Literal["functional", "parametric", "maintenance"]


@dataclass(frozen=True)
class Outage:
    """`at_h` is the cell's cumulative working time when it began. `downtime_h` is None while unfinished or unknown."""

    at_h: float
    downtime_h: float | None
    cause: str
    kind: Kind


@dataclass(frozen=True)
class Times:
    """A `censored` time had not ended when the watch did: the true one is longer."""

    ended: tuple[float, ...] = ()
    censored: tuple[float, ...] = ()

    @property
    def total(self) -> float:
        return math.fsum((*self.ended, *self.censored))


@dataclass(frozen=True)
class Cause:
    """The working hours between the outages of one cause, and their downtimes."""

    name: str
    kind: Kind
    uptimes: Times
    repairs: Times


@dataclass(frozen=True)
class Loss:
    """`per_working_h` is the paper's B, and `share` its part of all losses. `downtime_h` is only what was recorded."""

    count: int
    downtime_h: float
    mtbf_h: Estimate
    mttr_h: Estimate
    per_working_h: Estimate
    share: float | None


@dataclass(frozen=True)
class FlowTrend:
    """Laplace's U with its two-sided p, and the Crow-AMSAA shape β: the flow goes as t^(β − 1)."""

    direction: Literal["rising", "falling", "none"]
    laplace: float
    p: float
    shape: Estimate


@dataclass(frozen=True)
class Dependability:
    """Maintenance is no failure: it counts against `utilisation` alone. `untimed` outages have no downtime yet."""

    confidence: float
    worked_h: float | None
    downtime_h: float
    failures: int
    maintenances: int
    untimed: int
    mtbf_h: Estimate
    mttr_h: Estimate
    flow_per_h: Estimate
    trend: FlowTrend | None
    availability: Estimate
    utilisation: Estimate
    margin: Estimate | None
    by_cause: dict[str, Loss]
    by_kind: dict[str, Loss]


@dataclass(frozen=True)
class FailureLog:
    """One cell's outages over `worked_h` working hours."""

    outages: Sequence[Outage]
    worked_h: float

    @property
    def causes(self) -> tuple[Cause, ...]:
        """Each cause's first uptime counts from the start of the log, and its last is censored by the end."""
        groups: dict[tuple[str, Kind], list[Outage]] = defaultdict(list)
        for outage in self.outages:
            groups[outage.cause, outage.kind].append(outage)
        uses = Counter(name for name, _ in groups)
        causes = []
        for (name, kind), outages in groups.items():
            moments = [0.0, *sorted([outage.at_h for outage in outages])]
            since_last = self.worked_h - moments[-1]
            uptimes = Times(tuple([b - a for a, b in pairwise(moments)]), (since_last,) if since_last > 0 else ())
            repairs = Times(tuple([outage.downtime_h for outage in outages if outage.downtime_h is not None]))
            causes.append(Cause(name if uses[name] == 1 else f"{name} ({kind})", kind, uptimes, repairs))
        return tuple(causes)

    def dependability(self, confidence: float = 0.9, least_mtbf_h: float | None = None) -> Dependability:
        return dependability(self.outages, self.worked_h, confidence, least_mtbf_h)


@dataclass(frozen=True)
class FailureSeries:
    """Independent causes, each watched for a time of its own. Their rates add; with no order there is no trend."""

    causes: tuple[Cause, ...]

    def dependability(self, confidence: float = 0.9, least_mtbf_h: float | None = None) -> Dependability:
        return _figures(self.causes, None, None, confidence, least_mtbf_h)


def dependability(
    outages: Sequence[Outage], worked_h: float, confidence: float = 0.9, least_mtbf_h: float | None = None
) -> Dependability:
    """Flow ω = failures / working time, MTBF = 1/ω, margin K = MTBF / `least_mtbf_h`, utilisation η = 1 / (1 + B).

    B is the downtime per working hour; availability is the same with failures alone. The limits of all these take
    outages as a steady Poisson flow, and are too wide for more regular ones. Downtimes are independent, of any law;
    one that is not known counts as the mean of its cause, or else of the other failures or maintenance.
    """
    if not 0 < confidence < 1:
        raise ValueError("the confidence must be between 0 and 1")
    trend = _trend([outage.at_h for outage in outages if outage.kind != "maintenance"], worked_h, confidence)
    return _figures(FailureLog(outages, worked_h).causes, worked_h, trend, confidence, least_mtbf_h)


def _trend(moments: list[float], worked_h: float, confidence: float) -> FlowTrend | None:
    """Given their number, the failures inside the log are uniform if the flow is steady, and 2β Σ ln(T/t) is χ²."""
    inside = np.array([moment / worked_h for moment in moments if 0 < moment < worked_h * (1 - 1e-12)])
    if (count := len(inside)) < 3:
        return None
    laplace = float(inside.mean() - 0.5) * math.sqrt(12 * count)
    p, tail = 2 * float(special.ndtr(-abs(laplace))), (1 - confidence) / 2
    shape = np.array([count, *special.gammaincinv(count, [tail, 1 - tail])]) / -np.log(inside).sum()
    direction = "none" if p >= 2 * tail else "rising" if laplace > 0 else "falling"
    return FlowTrend(direction, laplace, p, Estimate(*shape.tolist()))


@dataclass(frozen=True)
class _Tally:
    """`rates` holds each outage's part of the flow, and `weights` the part that each downtime stands for."""

    rates: FloatArray
    downtimes: FloatArray
    weights: FloatArray
    one_more: float
    unknown: FloatArray

    @classmethod
    def of(cls, cause: Cause) -> "_Tally":
        count, timed, watched_h = len(cause.uptimes.ended), len(cause.repairs.ended), cause.uptimes.total
        rate = 1 / watched_h if watched_h else 0.0
        rates, weights = np.full(count, rate), np.full(timed, rate * count / max(timed, 1))
        return cls(rates, np.array(cause.repairs.ended, float), weights, rate, rates[: 0 if timed else count])

    @classmethod
    def joined(cls, tallies: Sequence["_Tally"], one_more: float = 0) -> "_Tally":
        def join(field: str) -> FloatArray:
            return np.concatenate([np.empty(0), *(getattr(each, field) for each in tallies)])

        one_more = max((each.one_more for each in tallies), default=one_more)
        return cls(join("rates"), join("downtimes"), join("weights"), one_more, join("unknown"))

    def flow(self, confidence: float) -> Estimate:
        return poisson_sum(self.rates, self.one_more, confidence) if self.one_more else Estimate()

    def losses(self, usual_h: float | None) -> FloatArray:
        guessed = self.unknown * (math.nan if usual_h is None else usual_h)
        return np.concatenate([self.downtimes * self.weights, guessed])


def _figures(
    causes: Sequence[Cause],
    worked_h: float | None,
    trend: FlowTrend | None,
    confidence: float,
    least_mtbf_h: float | None,
) -> Dependability:
    tallies, one_more = [(cause, _Tally.of(cause)) for cause in causes], 1 / worked_h if worked_h else 0
    kinds = {
        kind: _Tally.joined([tally for cause, tally in tallies if cause.kind == kind], one_more)
        for kind in get_args(Kind)
    }
    failures, maintenance = _Tally.joined([kinds["functional"], kinds["parametric"]]), kinds["maintenance"]
    flow, mttr = failures.flow(confidence), mean_duration(failures.downtimes, failures.weights, confidence)
    upkeep_h = mean_duration(maintenance.downtimes, maintenance.weights, confidence).value
    repair_losses = failures.losses(mttr.value)
    all_losses = np.concatenate([repair_losses, maintenance.losses(upkeep_h)])
    total = float(np.nansum(all_losses))

    def lost(losses: FloatArray) -> Estimate:
        if np.isnan(losses).any() or not (one_more or losses.any()):
            return Estimate()
        next_loss = max(losses.max(), 2 * losses.mean()) if len(losses) else 0  # a few repairs hide the long ones
        return poisson_sum(losses, float(next_loss), confidence)

    def working_share(losses: FloatArray) -> Estimate:
        loss = lost(losses)
        return Estimate(*(None if each is None else 1 / (1 + each) for each in (loss.value, loss.upper, loss.lower)))

    def loss_of(tally: _Tally, kind: str) -> Loss:
        loss = lost(tally.losses(upkeep_h if kind == "maintenance" else mttr.value))
        share = loss.value / total if total and loss.value is not None else None
        repair = mean_duration(tally.downtimes, tally.weights, confidence)
        return Loss(
            len(tally.rates), float(tally.downtimes.sum()), tally.flow(confidence).inverse(), repair, loss, share
        )

    by_cause = [(cause.name, loss_of(tally, cause.kind)) for cause, tally in tallies]
    return Dependability(
        confidence=confidence,
        worked_h=worked_h,
        downtime_h=math.fsum(cause.repairs.total for cause in causes),
        failures=len(failures.rates),
        maintenances=len(maintenance.rates),
        untimed=sum(max(len(tally.rates) - len(tally.downtimes), 0) for _, tally in tallies),
        mtbf_h=flow.inverse(),
        mttr_h=mttr,
        flow_per_h=flow,
        trend=trend,
        availability=working_share(repair_losses),
        utilisation=working_share(all_losses),
        margin=flow.inverse(1 / least_mtbf_h) if least_mtbf_h else None,
        by_cause=dict(sorted(by_cause, key=lambda item: -(item[1].share or 0))),
        by_kind={kind: loss_of(tally, kind) for kind, tally in kinds.items()},
    )
