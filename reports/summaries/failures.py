"""A failure log's figures and a cycle time as JSON and as text."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

from ...analysis.reliability.cycle.cycle_time import CycleTime
from ...analysis.reliability.distributions.fit import FEWEST_TIMES, LawFit
from ...analysis.reliability.distributions.times import Erlang, Law
from ...analysis.reliability.estimates import Estimate
from ...analysis.reliability.failure_log import Dependability, Times
from ..formatting import show_hours

Rows = tuple[list[str], list[list[str]]]


@dataclass(frozen=True)
class Series:
    cause: str
    what: str
    times: Times
    fits: tuple[LawFit, ...]

    @property
    def verdict(self) -> str:
        if not self.fits:
            return "not enough data" if sum(time > 0 for time in self.times.ended) < FEWEST_TIMES else "all times equal"
        return "no law fits" if all(fit.p is not None and fit.p <= 0.05 for fit in self.fits) else "fitted"


def log_findings(figures: Dependability) -> Iterator[str]:
    worked = "" if figures.worked_h is None else f" in {figures.worked_h:.6g} working hours"
    yield f"{figures.failures} failure(s) and {figures.maintenances} stop(s) for maintenance{worked}."
    if figures.untimed:
        yield f"No downtime is recorded for {figures.untimed} of them; the mean of any others stands in."
    if (trend := figures.trend) is None:
        yield "Trend: " + ("series do not show it." if figures.worked_h is None else "not enough data.")
        return
    finding = "none is shown" if trend.direction == "none" else f"the failure flow is {trend.direction}"
    caution = "" if trend.direction == "none" else " The figures and laws describe the whole log, not the present."
    yield f"Trend: {finding} (Laplace's p = {trend.p:.2g}).{caution}"


def figure_rows(figures: Dependability) -> Rows:
    named = {
        "MTBF, h": figures.mtbf_h,
        "MTTR, h": figures.mttr_h,
        "failure flow, 1/h": figures.flow_per_h,
        "Crow-AMSAA shape": figures.trend and figures.trend.shape,
        "availability": figures.availability,
        "utilisation": figures.utilisation,
        "margin": figures.margin,
    }
    rows = [[name, *map(_shown, asdict(each).values())] for name, each in named.items() if each]
    return ["", "value", f"{100 * figures.confidence:g} % from", "to"], rows


def loss_rows(figures: Dependability) -> Rows:
    def limited(each: Estimate) -> str:
        if each == Estimate():
            return "–"
        return f"{_shown(each.value)} ({_shown(each.lower, 3)} to {_shown(each.upper, 3)})"

    kinds = [(f"all {kind}", loss) for kind, loss in figures.by_kind.items() if loss.count]
    rows = [
        [name, str(loss.count), *map(limited, (loss.mtbf_h, loss.mttr_h, loss.per_working_h)), _percent(loss.share)]
        for name, loss in (*figures.by_cause.items(), *(kinds if len(kinds) > 1 else ()))
    ]
    return ["cause", "count", "MTBF, h", "MTTR, h", "lost per working hour", "share"], rows


def law_rows(series: Sequence[Series]) -> Rows:
    """The Erlang law, and the best if that is another; the JSON has all five."""
    rows = []
    for each in series:
        name = f"{each.cause}, {each.what}"
        for fit in (fit for fit in each.fits if fit is each.fits[0] or fit.name == "erlang"):
            tests = _shown(fit.p, 2), _shown(fit.chi_square and fit.chi_square.p, 2)
            rows.append([name, f"{fit.name}{_shape(fit.law)}", _shown(fit.law.mean), f"{fit.aic:.1f}", *tests])
            name = ""
        if each.verdict != "fitted":
            rows.append([name, each.verdict])
    return ["series", "best law; Erlang", "mean, h", "AIC", "p", "p of χ²"], rows


def cycle_findings(result: CycleTime) -> Iterator[str]:
    def quantiles(values: dict[str, float]) -> str:
        return ", ".join(f"{int(name[1:])} % within {show_hours(hours)}" for name, hours in values.items())

    yield f"Mean cycle {show_hours(result.mean)}, σ {show_hours(result.sd)} ({result.method})."
    yield f"Cycles: {quantiles(result.quantiles)}."
    yield f"Throughput {result.throughput:.5g} parts an hour; utilisation {result.utilisation:.4f}."
    yield f"MTBF {show_hours(result.mtbf)}: a failure interrupts {_percent(result.interrupted_share)} of the parts."
    if result.good_share < 1:
        yield f"Good parts: {100 * result.good_share:.6g} %, or {result.good_throughput:.5g} an hour."
    else:
        yield "Good parts: 100 %, as no failure is said to spoil one (see --scrap)."
    if batch := result.batch:
        yield f"A batch of {batch.parts} takes {show_hours(batch.mean)} on average: {quantiles(batch.quantiles)}."
        if batch.probability is not None:
            yield f"It is finished within {show_hours(batch.deadline)} with probability {batch.probability:.4f}."
    yield f"The costliest failure is {result.costliest}."


def mode_rows(result: CycleTime) -> Rows:
    rows = [
        [name, _percent(mode.share), show_hours(mode.mean_repair), show_hours(mode.delay), f"+{_percent(mode.gain)}"]
        for name, mode in result.modes.items()
    ]
    return ["failure", "share", "mean repair", "delay per part", "throughput without it"], rows


def cdf_rows(result: CycleTime) -> Rows:
    return ["within", "probability"], [[show_hours(t), f"{p:.6f}"] for t, p in zip(result.at, result.cdf, strict=True)]


def _shape(law: Law) -> str:
    if isinstance(law, Erlang):
        return f", order {len(law.rates)}" if len(law.rates) > 1 else ""
    return "".join(f", {key} {value:.3g}" for key, value in asdict(law).items() if key in ("shape", "sigma"))


def _shown(value: float | None, digits: int = 4) -> str:
    return "–" if value is None else f"{value:.{digits}g}"


def _percent(share: float | None) -> str:
    return "–" if share is None else f"{100 * share:.3g} %"
