"""An amount of usage in words, as "21 parts"."""

from collections.abc import Callable

from ....core.translation import ENGLISH, Rendered, Text, npgettext, pgettext, quantity
from ...config.parameters import ParameterSettings

_WHOLE: dict[str, Callable[[int], Text]] = {
    "part": lambda count: npgettext("after 'in about'", "{count} part", "{count} parts", count),
    "piece": lambda count: npgettext("after 'in about'", "{count} piece", "{count} pieces", count),
    "cut": lambda count: npgettext("after 'in about'", "{count} cut", "{count} cuts", count),
    "cycle": lambda count: npgettext("after 'in about'", "{count} cycle", "{count} cycles", count),
    "hour": lambda count: npgettext("after 'in about'", "{count} hour", "{count} hours", count),
    "minute": lambda count: npgettext("after 'in about'", "{count} minute", "{count} minutes", count),
    "window": lambda count: npgettext("after 'in about'", "{count} window", "{count} windows", count),
}

_FRACTIONS: dict[str, Callable[[Text], Text]] = {
    "part": lambda number: pgettext("a fraction after 'in about'", "{number} parts", number=number),
    "piece": lambda number: pgettext("a fraction after 'in about'", "{number} pieces", number=number),
    "cut": lambda number: pgettext("a fraction after 'in about'", "{number} cuts", number=number),
    "cycle": lambda number: pgettext("a fraction after 'in about'", "{number} cycles", number=number),
    "hour": lambda number: pgettext("a fraction after 'in about'", "{number} hours", number=number),
    "minute": lambda number: pgettext("a fraction after 'in about'", "{number} minutes", number=number),
    "window": lambda number: pgettext("a fraction after 'in about'", "{number} windows", number=number),
}
"""gettext chooses a plural form only for a whole number."""

_ENGLISH_NAMES = "part", "piece", "cut", "cycle", "hour", "minute"

_OTHER_NAMES = {
    **dict.fromkeys(["parts", "деталь", "детали", "деталей"], "part"),
    **dict.fromkeys(["pieces", "штуку", "штуки", "штук"], "piece"),
    **dict.fromkeys(["cuts", "проход", "прохода", "проходов"], "cut"),
    **dict.fromkeys(["cycles", "цикл", "цикла", "циклов"], "cycle"),
    **dict.fromkeys(["hours", "час", "часа", "часов"], "hour"),
    **dict.fromkeys(["minutes", "минуту", "минуты", "минут"], "minute"),
    "windows": "window",
}
"""Further names that a column of usage may have. English keeps such a name as it is."""


def rounded_usage(usage: float) -> Text:
    """A whole number, unless that would say too little."""
    return quantity(usage, ".0f" if usage >= 2 else ".2g")


def amount_of_usage(usage: float, settings: ParameterSettings) -> Text:
    """So much usage with its unit, which is named after the parameter's column of usage."""
    number = rounded_usage(usage)
    unit = settings.usage or ("windows" if settings.channel and not settings.cut else "part")
    name = unit.casefold()
    if name in _ENGLISH_NAMES:
        return _counted(number, name)
    if name in _OTHER_NAMES:
        translated = _counted(number, _OTHER_NAMES[name]).in_every_language()
        return Rendered({**translated, ENGLISH: f"{number} {unit}"})
    return pgettext("usage in a unit that a column names", "{number} {unit}", number=number, unit=unit)


def _counted(number: Text, name: str) -> Text:
    digits = str(number)
    return _WHOLE[name](int(digits)) if digits.isdigit() else _FRACTIONS[name](number)
