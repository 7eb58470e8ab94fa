"""The report of a cell, with the rules of its verdict. That is about the state at the end of the records."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..analysis import Tolerance
from ..daemon.monitor.alerts.messages import amount_of_usage
from .events import event_blocks
from .inputs import Input
from .page import Page, Rows
from .parameter import parameter_blocks, usage_left
from .report_data import Account, moment
from .verdict import Finding, State, Verdict, against, chance, limits, margin

_FEW, _ENOUGH = 10, 30
_BRIEFLY = {State.BAD: "not\u00a0fit", State.UNKNOWN: "unknown", State.CAUTION: "caution", State.GOOD: "fit"}
_ALERTS = {
    **dict.fromkeys(["unreliable", "out_of_tolerance", "stand_fault", "stand_loaded"], State.BAD),
    **dict.fromkeys(["sensor_clipped", "sensor_stuck", "sensor_open"], State.BAD),
    "sensor_fault": State.UNKNOWN,
}


def cell_page(account: Account, subtitle: str, inputs: Sequence[Input], cautions: Sequence[Finding] = ()) -> Page:
    verdict = Verdict([*_findings(account), *cautions])
    blocks = [block for name in account.config.parameters for block in parameter_blocks(account, name)]
    blocks = [_summary(account, verdict), *blocks, *event_blocks(account)]
    return Page(f"Condition of {account.config.cell.name}", subtitle, blocks, inputs, verdict)


def _judged(account: Account) -> list[str]:
    return [name for name, settings in account.config.parameters.items() if settings.is_judged]


def _findings(account: Account) -> Iterator[Finding]:
    for name in _judged(account):
        yield from (Finding(state, f"{name}: {reason}.", name) for state, reason in _parameter_findings(account, name))
    if not _judged(account):
        yield Finding(State.UNKNOWN, "No parameter has a limit, so there is nothing to judge by.")
    for alert in account.open_alerts:
        since = f"at {moment(account.alerts[alert.id][0].time_ns)}" if account.timed else f"at usage {alert.usage:g}"
        yield Finding(
            _ALERTS.get(alert.kind, State.CAUTION), f"Open alert, raised {since}: {alert.message}", alert.parameter
        )
    if account.down not in [None, *(each.parameter or each.subject for each in account.open_alerts)]:
        yield Finding(State.BAD, f"The cell is down: {account.down}.")
    if account.skipped:
        yield Finding(
            State.CAUTION, f"{account.skipped} record(s) could not be used. The first: {account.first_skipped}"
        )


def _parameter_findings(account: Account, name: str) -> Iterator[tuple[State, str]]:
    settings, series = account.config.parameters[name], account.series[name]
    at, tolerance = series.latest, Tolerance(*settings.limits)
    if name in account.absent and not at:
        yield State.CAUTION, f"it is not judged, since {account.absent[name]}"
    elif not at:
        yield State.UNKNOWN, "it could not be assessed" if series.flags or series.values else "it was not measured"
    elif series.told:
        done = "the tool was changed" if series.told.action == "tool_change" else "it was adjusted"
        yield State.UNKNOWN, f"{done}, and no part has been measured since"
    elif any(each.kind == "sensor_fault" and each.parameter == name for each in account.open_alerts):
        yield State.UNKNOWN, "its gauge is not believed"
    elif at.value not in tolerance:
        yield State.BAD, f"the last measurement, {at.value:.8g}, is out of tolerance ({limits(tolerance)})"
    elif series.flagged_since >= _FEW:
        yield State.UNKNOWN, f"the last {series.flagged_since} measurements are flagged"
    elif at.probability is None:
        yield State.UNKNOWN, f"the present run has {at.measurements} measurement(s), too few for a forecast"
    else:
        reason = f"the probability that the next part is good is {against(at.probability, settings.p_min)}"
        is_raised = any(each.kind == "unreliable" and each.parameter == name for each in account.open_alerts)
        if at.probability >= settings.p_min:
            left = f". That should hold for about {amount_of_usage(at.usage_left, settings)}" if at.usage_left else ""
            yield State.GOOD, reason + left
        elif is_raised or at.measurements >= _ENOUGH:
            yield State.BAD, reason
        else:
            yield State.UNKNOWN, f"{reason}, but {at.measurements} measurements are too few to blame the machine"
        if at.probability >= settings.p_min and at.measurements < _FEW and not at.earlier_runs:
            yield State.CAUTION, f"this rests on {at.measurements} measurements and no earlier run"
        if len(series.values) >= _FEW and len(set(series.values[-_ENOUGH:])) == 1:
            yield State.CAUTION, "its last measurements are all alike; the gauge may be stuck, or too coarse"
        if at.margin is not None and at.margin < 1:
            yield State.CAUTION, "a part of the present run was out of tolerance, so its margin is under 1"


def _summary(account: Account, verdict: Verdict) -> Rows:
    rows = []
    for name in _judged(account):
        settings, series = account.config.parameters[name], account.series[name]
        tolerance, at, state = Tolerance(*settings.limits), series.latest, verdict.about(name).state
        values = np.asarray(series.values)
        outside = np.count_nonzero((values < tolerance.lower) | (values > tolerance.upper))
        rows.append(
            [
                name,
                f"{limits(tolerance)} {settings.unit}",
                f"{len(series.values):,}",
                f"{outside:,}",
                chance(at and at.probability),
                usage_left(at),
                margin(tolerance, *series.lives()[-1].extremes) if series.values else "–",
                f"{state.mark}\u00a0{_BRIEFLY[state]}",
            ]
        )
    header = ["parameter", "tolerance", "measured", "outside", "P next", "left (5–95 %)", "margin K", "state"]
    return Rows(header, rows, texts=(0, 1, 7))
