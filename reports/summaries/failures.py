"""The figures of a failure log, and the distributions of its times, as sentences and tables."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

from ...analysis.reliability.distributions.fit import MIN_TIMES, LawFit
from ...analysis.reliability.distributions.times import Erlang, Law
from ...analysis.reliability.estimates import Estimate
from ...analysis.reliability.failure_log import Dependability, Loss, Times
from ...core.translation import Text, _, joined, pgettext
from ..blocks import Cell, Rows
from ..formatting import NO_VALUE, percent, significant

_REJECTION_LEVEL = 0.05
"""A distribution whose goodness-of-fit p is at most this does not fit. It is the customary level."""

_KIND_TOTALS = {
    "functional": pgettext("outages", "all functional"),
    "parametric": pgettext("outages", "all parametric"),
    "maintenance": pgettext("outages", "all maintenance"),
}


@dataclass(frozen=True)
class FittedTimes:
    """The uptimes or the repair times of one cause of failure, with the distributions that were fitted to them."""

    cause: str

    kind: str
    """Either "uptime" or "repair"."""

    times: Times

    fits: tuple[LawFit, ...]
    """The best comes first. There are none if the times are too few or all equal."""

    @property
    def title(self) -> str:
        return f"{self.cause}, {self.kind}"

    @property
    def verdict(self) -> str:
        """Either "fitted", or why no distribution describes the times."""
        if not self.fits:
            usable_count = sum(time > 0 for time in self.times.ended)
            return "not enough data" if usable_count < MIN_TIMES else "all times equal"
        if all(fit.p is not None and fit.p <= _REJECTION_LEVEL for fit in self.fits):
            return "no law fits"
        return "fitted"


def log_sentences(figures: Dependability) -> Iterator[Text]:
    """Says how many outages a log holds, and whether failures come more or less often as time goes on."""
    if figures.worked_h is None:
        yield _(
            "{failures} failure(s) and {stops} stop(s) for maintenance.",
            failures=figures.failures,
            stops=figures.maintenances,
        )
    else:
        yield _(
            "{failures} failure(s) and {stops} stop(s) for maintenance in {hours:.6g} working hours.",
            failures=figures.failures,
            stops=figures.maintenances,
            hours=figures.worked_h,
        )
    if figures.untimed:
        yield _("No downtime is recorded for {count} of them; the mean of any others stands in.", count=figures.untimed)
    yield _trend_sentence(figures)


def _trend_sentence(figures: Dependability) -> Text:
    trend = figures.trend
    if trend is None and figures.worked_h is None:
        return _("Trend: series do not show it.")
    if trend is None:
        return _("Trend: not enough data.")
    if trend.direction == "none":
        return _("Trend: none is shown (Laplace's p = {p:.2g}).", p=trend.p)
    if trend.direction == "rising":
        finding = _("Trend: the failure flow is rising (Laplace's p = {p:.2g}).", p=trend.p)
    else:
        finding = _("Trend: the failure flow is falling (Laplace's p = {p:.2g}).", p=trend.p)
    return joined(" ", [finding, _("The figures and laws describe the whole log, not the present.")])


def dependability_table(figures: Dependability) -> Rows:
    """Lists the figures of the whole log, each with its confidence limits."""
    named_estimates = [
        (pgettext("dependability", "MTBF, h"), figures.mtbf_h),
        (pgettext("dependability", "MTTR, h"), figures.mttr_h),
        (pgettext("dependability", "failure flow, 1/h"), figures.flow_per_h),
        (pgettext("dependability", "Crow-AMSAA shape"), figures.trend.shape if figures.trend else None),
        (pgettext("dependability", "availability"), figures.availability),
        (pgettext("dependability", "utilisation"), figures.utilisation),
        (pgettext("dependability", "margin"), figures.margin),
    ]
    rows = []
    for name, estimate in named_estimates:
        if estimate:
            rows.append([name, significant(estimate.value), significant(estimate.lower), significant(estimate.upper)])
    header = [
        "",
        pgettext("column", "value"),
        pgettext("confidence limits", "{percent:g} % from", percent=100 * figures.confidence),
        pgettext("confidence limits", "to"),
    ]
    return Rows(header, rows)


def loss_table(figures: Dependability) -> Rows:
    """Lists what each cause costs, and then each kind of outage if there is more than one."""
    rows = [_loss_row(cause, loss) for cause, loss in figures.by_cause.items()]
    kind_rows = [_loss_row(_KIND_TOTALS[kind], loss) for kind, loss in figures.by_kind.items() if loss.count]
    if len(kind_rows) > 1:
        rows += kind_rows
    header = [
        pgettext("column", "cause"),
        pgettext("column", "count"),
        pgettext("dependability", "MTBF, h"),
        pgettext("dependability", "MTTR, h"),
        pgettext("column", "lost per working hour"),
        pgettext("column", "share"),
    ]
    return Rows(header, rows)


def _loss_row(name: Text | str, loss: Loss) -> list[Cell]:
    return [
        name,
        loss.count,
        _with_limits(loss.mtbf_h),
        _with_limits(loss.mttr_h),
        _with_limits(loss.per_working_h),
        percent(loss.share),
    ]


def _with_limits(estimate: Estimate) -> Text:
    if estimate == Estimate():
        return NO_VALUE
    return pgettext(
        "confidence limits",
        "{value} ({lower} to {upper})",
        value=significant(estimate.value),
        lower=significant(estimate.lower, 3),
        upper=significant(estimate.upper, 3),
    )


def distribution_table(all_series: Sequence[FittedTimes]) -> Rows:
    """Lists the best distribution of each series of times, and Erlang's if that is another. The JSON has all five."""
    rows: list[list[Cell]] = []
    for series in all_series:
        listed_fits = [fit for fit in series.fits if fit is series.fits[0] or fit.name == "erlang"]
        series_rows = [_distribution_cells(fit) for fit in listed_fits]
        if series.verdict != "fitted":
            series_rows.append([series.verdict])
        for index, cells in enumerate(series_rows):
            rows.append([series.title if index == 0 else "", *cells])
    return Rows(["series", "best law; Erlang", "mean, h", "AIC", "p", "p of χ²"], rows, text_columns=(0, 1))


def _distribution_cells(fit: LawFit) -> list[Cell]:
    chi_square_p = fit.chi_square.p if fit.chi_square else None
    return [
        fit.name + _shape_suffix(fit.law),
        significant(fit.law.mean),
        f"{fit.aic:.1f}",
        significant(fit.p, 2),
        significant(chi_square_p, 2),
    ]


def _shape_suffix(distribution: Law) -> str:
    """Writes the parameter that gives a distribution its shape, as ", order 3". An exponential one has none."""
    if isinstance(distribution, Erlang):
        order = len(distribution.rates)
        return f", order {order}" if order > 1 else ""
    parameters = asdict(distribution)
    return "".join(f", {name} {parameters[name]:.3g}" for name in ("shape", "sigma") if name in parameters)
