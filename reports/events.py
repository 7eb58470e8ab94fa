"""What happened to a cell: alerts, what people told it, gaps, outages and trials of the stand."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from pydantic import TypeAdapter

from ..analysis.reliability.failure_log import Dependability
from ..core.records import TRIAL_FIGURES, Alert, Command, Report
from .formatting import show_hours, shown
from .page import Block, Heading, Rows
from .report_data import Account, moment
from .summaries.failures import figure_rows, log_findings, loss_rows

_LISTED = 30
_FIGURES_ACROSS = 4


def event_blocks(account: Account) -> Iterator[Block]:
    yield Heading("Alerts")
    yield from _alerts(account)
    entries = sorted(account.entries, key=lambda each: each.time_ns)
    header = ["time, UTC", "action", "about", "by", "comment"]
    yield Rows(header, list(map(_entry, entries[-_LISTED:])), _caption("What people reported", entries), range(5))
    if account.gaps:
        yield Heading("Gaps in the signals")
        rows = [
            [*key, f"{number:,}", "not known" if math.isnan(samples) else f"{samples:,}", f"{seconds:.4g}"]
            for key, (number, samples, seconds) in sorted(account.gaps.items(), key=lambda gap: -gap[1][2])[:_LISTED]
        ]
        yield Rows(["channel", "reason", "gaps", "samples lost", "seconds"], rows, texts=(0, 1))
    if account.outages or account.figures:
        yield Heading("Failures")
        yield from _failures(account)
    if account.trials:
        yield Heading("Trials on the stand")
        yield from _trials(account)


def _caption(what: str, listed: Sequence[object]) -> str:
    return f"{what}: the last {_LISTED} of {len(listed):,}" if len(listed) > _LISTED else what


def _alerts(account: Account) -> Iterator[Block]:
    def place(alert: Alert) -> str:
        return (
            moment(alert.time_ns) if account.timed else f"{f'run {alert.run} ' if alert.run else ''}at {alert.usage:g}"
        )

    alerts = list(account.alerts.values())
    kinds = Counter(alert.kind.replace("_", " ") for alert, _ in alerts).most_common()
    counts = ", ".join(f"{count:,} {kind}" for kind, count in kinds)
    yield (
        f"{len(alerts):,} in all, of which {len(account.open_alerts)} open at the end. By kind: {counts}."
        if alerts
        else "None."
    )
    rows = [
        [place(raised), raised.kind.replace("_", " "), raised.message, place(now) if now.state == "cleared" else "open"]
        for raised, now in alerts[-_LISTED:]
    ]
    zone = ", UTC" * account.timed
    caption = _caption("Alerts", alerts) if len(alerts) > _LISTED else ""
    yield Rows([f"raised{zone}", "kind", "message", f"cleared{zone}"], rows, caption, range(4))


def _entry(entry: Command | Report) -> list[str]:
    about = entry.about if isinstance(entry, Command) else entry.cause
    return [moment(entry.time_ns), entry.action.replace("_", " "), about, entry.by, entry.comment]


def _failures(account: Account) -> Iterator[Block]:
    hours = defaultdict(list)
    for outage in account.outages:
        hours[outage.cause, outage.kind].append(outage.downtime_h)
    worst = sorted(hours, key=lambda key: -sum(hours[key]))[:_LISTED]
    rows = [[*key, f"{len(hours[key]):,}", show_hours(sum(hours[key]))] for key in worst]
    yield Rows(["cause", "kind", "count", "downtime"], rows, "Outages that ended in this time", (0, 1))
    if account.figures:
        figures = TypeAdapter(Dependability).validate_python(account.figures.figures)
        yield " ".join([f"The whole failure log up to {moment(account.figures.time_ns)} UTC:", *log_findings(figures)])
        if figures.failures or figures.maintenances:
            yield from (Rows(*figure_rows(figures)), Rows(*loss_rows(figures)))


def _trials(account: Account) -> Iterator[Rows]:
    trials = account.trials[-_LISTED:]
    names = [name for name in TRIAL_FIGURES if any(getattr(each, name) is not None for each in trials)]
    for first in range(0, len(names) or 1, _FIGURES_ACROSS):
        some = names[first : first + _FIGURES_ACROSS]
        rows = [
            [moment(each.time_ns), *(shown(getattr(each, name)) for name in some), each.flag or ""] for each in trials
        ]
        yield Rows(["time, UTC", *some, "flag"], rows, "" if first else _caption("Results", account.trials))
