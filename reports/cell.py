"""The report of a cell, with the rules of its verdict. The verdict is about the state at the end of the records."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..analysis import Tolerance
from ..core.records import Alert, Assessment
from ..core.translation import Text, _, joined, ngettext, pgettext, unit_name
from ..daemon.monitor.alerts.usage_units import amount_of_usage
from .blocks import Block, Cell, Page, Rows
from .events import event_blocks
from .figures import is_outside
from .formatting import NO_VALUE, grouped, limits, margin, rounded_probability, utc_time
from .inputs import Input
from .parameter import parameter_blocks, usage_left
from .report_data import ParameterData, ReportData
from .verdict import Finding, State, Verdict, against_p_min

_FEW_MEASUREMENTS = 10
"""A good forecast from fewer measurements gets a caution, unless earlier runs back it."""

_ENOUGH_MEASUREMENTS = 30
"""From this many on, a low probability is blamed on the machine. With fewer, a wide forecast alone can cause it."""

_FLAGGED_UNTIL_STALE = 10
"""After this many flagged measurements in a row, the last assessment no longer describes the present."""

_FEWEST_ALIKE = 10
"""Fewer equal measurements than this do not cast doubt on the gauge."""

_MOST_COMPARED = 30
"""How many of the last measurements are looked at to see whether they are all equal."""

_STATE_OF_OPEN_ALERT = {
    "unreliable": State.BAD,
    "out_of_tolerance": State.BAD,
    "stand_fault": State.BAD,
    "stand_loaded": State.BAD,
    "sensor_clipped": State.BAD,
    "sensor_stuck": State.BAD,
    "sensor_open": State.BAD,
    "sensor_fault": State.UNKNOWN,
}
"""An open alert of any other kind is a caution."""

_SHORT_STATE_NAMES = {
    State.BAD: pgettext("verdict", "not\u00a0fit"),
    State.UNKNOWN: pgettext("verdict", "unknown"),
    State.CAUTION: pgettext("verdict", "caution"),
    State.GOOD: pgettext("verdict", "fit"),
}


def cell_page(
    data: ReportData, subtitle: Text, inputs: Sequence[Input], source_findings: Sequence[Finding] = ()
) -> Page:
    """Makes the report of a cell. `source_findings` are doubts about the records themselves, such as a damaged file."""
    verdict = Verdict([*_findings(data), *source_findings])
    blocks: list[Block] = [_summary_table(data, verdict)]
    for name in data.config.parameters:
        blocks.extend(parameter_blocks(data, name))
    blocks.extend(event_blocks(data))
    title = _("Condition of {cell}", cell=data.config.cell.name)
    return Page(title, subtitle, blocks, inputs, verdict)


def _judged_parameters(data: ReportData) -> list[str]:
    return [name for name, settings in data.config.parameters.items() if settings.is_judged]


def _findings(data: ReportData) -> Iterator[Finding]:
    """Finds all that counts towards the verdict: first about each parameter, then about the whole cell."""
    judged = _judged_parameters(data)
    for name in judged:
        yield from _parameter_findings(data, name)
    if not judged:
        yield Finding(State.UNKNOWN, _("No parameter has a limit, so there is nothing to judge by."))

    for alert in data.open_alerts:
        yield _open_alert_finding(data, alert)

    already_named = [alert.parameter or alert.subject for alert in data.open_alerts]
    if data.down_cause is not None and data.down_cause not in already_named:
        yield Finding(State.BAD, _("The cell is down: {cause}.", cause=data.down_cause))

    if data.skipped_count:
        reason = _(
            "{count} record(s) could not be used. The first: {problem}",
            count=data.skipped_count,
            problem=data.first_skipped,
        )
        yield Finding(State.CAUTION, reason)


def _open_alert_finding(data: ReportData, alert: Alert) -> Finding:
    if data.has_times:
        raised_at = utc_time(data.alerts[alert.id].raised.time_ns)
        reason = _("Open alert, raised at {time}: {message}", time=raised_at, message=alert.words)
    else:
        reason = _("Open alert, raised at usage {usage:g}: {message}", usage=alert.usage, message=alert.words)
    return Finding(_STATE_OF_OPEN_ALERT.get(alert.kind, State.CAUTION), reason, alert.parameter)


def _finding(state: State, name: str, reason: Text) -> Finding:
    """Makes a finding about a parameter, whose reason is a clause that follows the parameter's name."""
    return Finding(state, joined("", [f"{name}: ", reason, "."]), name)


def _has_open_alert(data: ReportData, name: str, kind: str) -> bool:
    return any(alert.kind == kind and alert.parameter == name for alert in data.open_alerts)


def _parameter_findings(data: ReportData, name: str) -> Iterator[Finding]:
    """Judges a parameter by its forecast, unless something makes that unusable or beside the point."""
    parameter = data.parameters[name]
    assessment = parameter.assessment
    if assessment is None:
        yield _unassessed_finding(data, name)
        return
    overriding = _overriding_finding(data, name, assessment)
    if overriding:
        yield overriding
    elif assessment.probability is None:
        reason = _("the present run has {count} measurement(s), too few for a forecast", count=assessment.measurements)
        yield _finding(State.UNKNOWN, name, reason)
    else:
        yield _forecast_finding(data, name, assessment, assessment.probability)
        is_reliable = assessment.probability >= data.config.parameters[name].p_min
        for caution in _forecast_cautions(parameter, assessment, is_reliable):
            yield _finding(State.CAUTION, name, caution)


def _unassessed_finding(data: ReportData, name: str) -> Finding:
    """Says why a parameter has no assessment at all."""
    parameter = data.parameters[name]
    if name in data.unavailable:
        return _finding(State.CAUTION, name, _("it is not judged, since {reason}", reason=data.unavailable[name]))
    if parameter.flags or parameter.values:
        return _finding(State.UNKNOWN, name, _("it could not be assessed"))
    return _finding(State.UNKNOWN, name, _("it was not measured"))


def _overriding_finding(data: ReportData, name: str, assessment: Assessment) -> Finding | None:
    """Finds what decides about a parameter whatever its forecast says. The first rule that applies wins."""
    parameter = data.parameters[name]
    tolerance = Tolerance(*data.config.parameters[name].limits)
    command = parameter.unassessed_command
    if command and command.action == "tool_change":
        return _finding(State.UNKNOWN, name, _("the tool was changed, and no part has been measured since"))
    if command:
        return _finding(State.UNKNOWN, name, _("it was adjusted, and no part has been measured since"))
    if _has_open_alert(data, name, "sensor_fault"):
        return _finding(State.UNKNOWN, name, _("its gauge is not believed"))
    if assessment.value not in tolerance:
        reason = _(
            "the last measurement, {value:.8g}, is out of tolerance ({limits})",
            value=assessment.value,
            limits=limits(tolerance),
        )
        return _finding(State.BAD, name, reason)
    if parameter.flagged_in_a_row >= _FLAGGED_UNTIL_STALE:
        reason = ngettext(
            "the last {count} measurement is flagged",
            "the last {count} measurements are flagged",
            parameter.flagged_in_a_row,
        )
        return _finding(State.UNKNOWN, name, reason)
    return None


def _forecast_finding(data: ReportData, name: str, assessment: Assessment, probability: float) -> Finding:
    """Judges a parameter by the probability that its next part is good."""
    settings = data.config.parameters[name]
    statement = _(
        "the probability that the next part is good is {probability}",
        probability=against_p_min(probability, settings.p_min),
    )
    if probability >= settings.p_min:
        if assessment.usage_left:
            left = amount_of_usage(assessment.usage_left, settings)
            statement = _("{statement}. That should hold for about {usage}", statement=statement, usage=left)
        return _finding(State.GOOD, name, statement)
    if _has_open_alert(data, name, "unreliable") or assessment.measurements >= _ENOUGH_MEASUREMENTS:
        return _finding(State.BAD, name, statement)
    reason = _(
        "{statement}, but {count} measurements are too few to blame the machine",
        statement=statement,
        count=assessment.measurements,
    )
    return _finding(State.UNKNOWN, name, reason)


def _forecast_cautions(parameter: ParameterData, assessment: Assessment, is_reliable: bool) -> Iterator[Text]:
    """Finds what a reader should know beside a parameter's forecast."""
    if is_reliable and assessment.measurements < _FEW_MEASUREMENTS and not assessment.earlier_runs:
        yield _("this rests on {count} measurements and no earlier run", count=assessment.measurements)
    last_values = parameter.values[-_MOST_COMPARED:]
    if len(last_values) >= _FEWEST_ALIKE and len(set(last_values)) == 1:
        yield _("its last measurements are all alike; the gauge may be stuck, or too coarse")
    if assessment.margin is not None and assessment.margin < 1:
        yield _("a part of the present run was out of tolerance, so its margin is under 1")


def _summary_table(data: ReportData, verdict: Verdict) -> Rows:
    """Makes the table under the verdict, with a row for each parameter that has a limit."""
    header = [
        pgettext("column", "parameter"),
        pgettext("column", "tolerance"),
        pgettext("column", "measured"),
        pgettext("column", "outside"),
        pgettext("column", "P next"),
        pgettext("column", "left (5–95 %)"),
        pgettext("column", "margin K"),
        pgettext("column", "state"),
    ]
    rows = [_summary_row(data, name, verdict.about(name).state) for name in _judged_parameters(data)]
    return Rows(header, rows, text_columns=(0, 1, 7))


def _summary_row(data: ReportData, name: str, state: State) -> list[Cell]:
    settings = data.config.parameters[name]
    parameter = data.parameters[name]
    tolerance = Tolerance(*settings.limits)
    outside_count = np.count_nonzero(is_outside(np.asarray(parameter.values), tolerance))
    probability = parameter.assessment.probability if parameter.assessment else None
    present_margin = NO_VALUE
    if parameter.values:
        present_run = parameter.runs()[-1]
        present_margin = margin(tolerance, present_run.lowest, present_run.highest)
    return [
        name,
        joined("", [limits(tolerance), " ", unit_name(settings.unit)]),
        grouped(len(parameter.values)),
        grouped(int(outside_count)),
        rounded_probability(probability),
        usage_left(parameter.assessment),
        present_margin,
        joined("\u00a0", [state.mark, _SHORT_STATE_NAMES[state]]),
    ]
