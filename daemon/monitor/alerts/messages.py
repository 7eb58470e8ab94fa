"""What the operator reads in the alerts of a parameter or a sensor."""

import math

from ....core.records import Assessment
from ....core.translation import Text, _, pgettext, quantity, verbatim
from ...config.parameters import ParameterSettings
from .usage_units import amount_of_usage, rounded_usage

NOT_IN_CONFIG = _("It is no longer in the config.")

_NOTHING = verbatim("")

_TIME_UNITS = {
    86400: pgettext("unit of time", "days"),
    3600: pgettext("unit of time", "h"),
    60: pgettext("unit of time", "min"),
    1: pgettext("unit of time", "s"),
}
"""By their seconds, the longest first."""


def predicted(at: Assessment, settings: ParameterSettings) -> Text:
    is_rising = (at.rate or 0) > 0
    return _(
        "{parameter} is {direction}: the chance of a good part falls under {p_min:g} {when}{or_duration}. "
        "Plan a tool change{or_correction}.",
        parameter=at.parameter,
        direction=pgettext("a parameter is", "rising") if is_rising else pgettext("a parameter is", "falling"),
        p_min=settings.p_min,
        when=_when(at, settings),
        or_duration=_or_duration(at.seconds_left or 0),
        or_correction=_or_correction(at, settings, unsized=_(" or an adjustment")),
    )


def no_longer_predicted(at: Assessment) -> Text:
    return _("{parameter} is no longer forecast to leave its tolerance soon.", parameter=at.parameter)


def unreliable(at: Assessment, settings: ParameterSettings) -> Text:
    return _(
        "{parameter}: the chance that the next part is good is {probability:g}, under {p_min:g}. "
        "Change the tool now{or_correction}.",
        parameter=at.parameter,
        probability=math.floor(1000 * (at.probability or 0)) / 1000,  # rounded down, so that it never equals p_min
        p_min=settings.p_min,
        or_correction=_or_correction(at, settings, unsized=_(" or adjust")),
    )


def reliable_again(at: Assessment) -> Text:
    return _("{parameter} is reliable again.", parameter=at.parameter)


def out_of_tolerance(at: Assessment, settings: ParameterSettings) -> Text:
    lower, upper = settings.limits
    value = quantity(at.value, ".8g", settings.unit)
    if at.value > upper:
        return _(
            "{parameter} is {value}, over the upper limit of {limit:.8g}. "
            "Set it aside, and check each part until this clears.",
            parameter=at.parameter,
            value=value,
            limit=upper,
        )
    return _(
        "{parameter} is {value}, under the lower limit of {limit:.8g}. "
        "Set it aside, and check each part until this clears.",
        parameter=at.parameter,
        value=value,
        limit=lower,
    )


def in_tolerance_again(at: Assessment) -> Text:
    return _("{parameter} is back in tolerance.", parameter=at.parameter)


def shift(at: Assessment, size: float, settings: ParameterSettings) -> Text:
    """`size` is on the scale of the fit."""
    return _(
        "{parameter} has jumped by {amount} within a few parts. Look for a chipped tool or a loose fixture.",
        parameter=at.parameter,
        amount=quantity(math.expm1(size), "+.0%") if settings.model == "power" else _amount(size, settings),
    )


def steady_again(at: Assessment) -> Text:
    return _("{parameter} has kept to its new level.", parameter=at.parameter)


def sensor_fault(at: Assessment, is_stuck: bool) -> Text:
    if is_stuck:
        return _(
            "{parameter} reads {value:.8g}, which has not changed for a dozen parts. "
            "Check the gauge; until then it is not believed.",
            parameter=at.parameter,
            value=at.value,
        )
    return _(
        "{parameter} reads {value:.8g}, which is too far out to be a real part. "
        "Check the gauge; until then it is not believed.",
        parameter=at.parameter,
        value=at.value,
    )


def sensor_is_well(at: Assessment) -> Text:
    return _("The readings of {parameter} can be believed again.", parameter=at.parameter)


def after_command(action: str, parameter: str) -> Text:
    """Why a tool change or a correction has cleared a parameter's alerts."""
    if action == "tool_change":
        return _("The tool was changed, so {parameter} begins a new run.", parameter=parameter)
    return _("{parameter} was adjusted.", parameter=parameter)


def new_run(at: Assessment) -> Text:
    if at.run:
        return _("{parameter} has begun a new run, {run}.", parameter=at.parameter, run=at.run)
    return _("{parameter} has begun a new run.", parameter=at.parameter)


def sensor(kind: str, channel: str, active: bool) -> Text:
    """The beginning or the end of `sensor_clipped`, `sensor_open` or `sensor_stuck`."""
    if not active:
        return _("The sensor {channel} reads well again.", channel=channel)
    if kind == "sensor_clipped":
        return _(
            "The sensor {channel} is at the end of its range. Lower its gain or balance it; "
            "until then such readings are not used.",
            channel=channel,
        )
    if kind == "sensor_open":
        return _(
            "The sensor {channel} reads a value that cannot be true. Look for a broken wire; "
            "until then such readings are not used.",
            channel=channel,
        )
    return _(
        "The sensor {channel} has stopped changing. Check the sensor and its amplifier; "
        "until then such readings are not used.",
        channel=channel,
    )


def _when(at: Assessment, settings: ParameterSettings) -> Text:
    if not at.usage_left:
        return pgettext("when the probability falls", "now")
    left = amount_of_usage(at.usage_left, settings)
    earliest = rounded_usage(at.usage_left_p05 or 0)
    if at.usage_left_p95 is None:
        return _("in about {left} ({earliest} or more)", left=left, earliest=earliest)
    latest = rounded_usage(at.usage_left_p95)
    return _("in about {left} ({earliest} to {latest})", left=left, earliest=earliest, latest=latest)


def _or_duration(seconds: float) -> Text:
    """The time that is left, in the longest unit of which there are at least two."""
    if seconds < 1:
        return _NOTHING
    unit_s = next((each for each in _TIME_UNITS if seconds >= 2 * each), 1)
    return _(", or {count:.0f} {unit}", count=seconds / unit_s, unit=_TIME_UNITS[unit_s])


def _or_correction(at: Assessment, settings: ParameterSettings, unsized: Text) -> Text:
    """The other way out besides a tool change. One that is smaller than the scatter is not worth making."""
    if at.offset is None:
        return unsized
    if abs(at.offset) < (at.scatter or 0):
        return _NOTHING
    return _(", or correct the size by {amount}", amount=_amount(at.offset, settings))


def _amount(change: float, settings: ParameterSettings) -> Text:
    """A change of a parameter, to two digits, with its sign and its unit."""
    return quantity(float(f"{change:.2g}"), "+g", settings.unit)
