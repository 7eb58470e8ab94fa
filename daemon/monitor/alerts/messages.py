"""What the operator reads. No Russian word agrees with a name from the config, whose gender is unknown."""

import math

from ....core.records import Assessment
from ....core.translation import Text, Words, comma, plural, quantity
from ...config.parameters import ParameterSettings

NOT_IN_CONFIG = Words("It is no longer in the config.", "Источник оповещения удалён из конфигурации.")

_TIME_UNITS = {86400: Words("days", "сут"), 3600: Words("h", "ч"), 60: Words("min", "мин"), 1: Words("s", "с")}
_ACCUSATIVES = {
    "part": ("деталь", "детали", "деталей"),
    "piece": ("штуку", "штуки", "штук"),
    "cut": ("проход", "прохода", "проходов"),
    "cycle": ("цикл", "цикла", "циклов"),
    "hour": ("час", "часа", "часов"),
    "minute": ("минуту", "минуты", "минут"),
}
_USAGE_FORMS = {
    **{name: forms for en, forms in _ACCUSATIVES.items() for name in (en, f"{en}s", *forms)},
    "windows": ("интервал", "интервала", "интервалов"),
}


def predicted(at: Assessment, settings: ParameterSettings) -> Text:
    way = Words("rising", "растёт") if (at.rate or 0) > 0 else Words("falling", "убывает")
    when, clock = _when(at, settings), _or_duration(at.seconds_left or 0)
    other = _or_correction(at, settings, Words(" or an adjustment", " или подналадку"))
    return Words(
        f"{at.parameter} is {way}: the chance of a good part falls under {settings.p_min:g} {when}{clock}. "
        f"Plan a tool change{other}.",
        f"Параметр {at.parameter} {way.ru}: вероятность получить годную деталь станет ниже {comma(settings.p_min)} "
        f"{when.ru}{clock.ru}. Запланируйте смену инструмента{other.ru}.",
    )


def _when(at: Assessment, settings: ParameterSettings) -> Text:
    if not at.usage_left:
        return Words("now", "уже сейчас")
    left, earliest = amount_of_usage(at.usage_left, settings), _round(at.usage_left_p05 or 0)
    if at.usage_left_p95 is None:
        span = Words(f"{earliest} or more", f"{earliest.ru} или более")
    else:
        latest = _round(at.usage_left_p95)
        span = Words(f"{earliest} to {latest}", f"от {earliest.ru} до {latest.ru}")
    return Words(f"in about {left} ({span})", f"примерно через {left.ru} ({span.ru})")


def amount_of_usage(usage: float, settings: ParameterSettings) -> Text:
    """The Russian is in the accusative, to follow «через»."""
    number = _round(usage)
    unit = settings.usage or ("windows" if settings.channel and not settings.cut else "part")
    forms = _USAGE_FORMS.get(name := unit.casefold())
    return Words(
        f"{number} {name + 's' * (number.en != '1') if name in _ACCUSATIVES else unit}",
        f"{number.ru} {plural(number.ru, *forms) if forms else f'ед. наработки «{unit}»'}",
    )


def _or_correction(at: Assessment, settings: ParameterSettings, unsized: Text) -> Text:
    if at.offset is None:
        return unsized
    if abs(at.offset) < (at.scatter or 0):
        return Words("", "")
    amount = _amount(at.offset, settings)
    return Words(f", or correct the size by {amount}", f" или введите коррекцию размера {amount.ru}")


def _amount(change: float, settings: ParameterSettings) -> Text:
    return quantity(float(f"{change:.2g}"), "+g", settings.unit)


def _round(usage: float) -> Text:
    return quantity(usage, ".0f" if usage >= 2 else ".2g", "")


def _or_duration(seconds: float) -> Text:
    if seconds < 1:
        return Words("", "")
    size = next((each for each in _TIME_UNITS if seconds >= 2 * each), 1)
    count, unit = f"{seconds / size:.0f}", _TIME_UNITS[size]
    return Words(f", or {count} {unit}", f", то есть через {count} {unit.ru}")


def shift(at: Assessment, size: float, settings: ParameterSettings) -> Text:
    amount = quantity(math.expm1(size), "+.0%", "") if settings.model == "power" else _amount(size, settings)
    return Words(
        f"{at.parameter} has jumped by {amount} within a few parts. Look for a chipped tool or a loose fixture.",
        f"Параметр {at.parameter} за несколько деталей скачком изменился на {amount.ru}. "
        "Проверьте, нет ли скола на инструменте и не ослаб ли зажим в приспособлении.",
    )


def steady_again(at: Assessment) -> Text:
    return Words(f"{at.parameter} has kept to its new level.", f"Параметр {at.parameter} установился на новом уровне.")


def sensor_fault(at: Assessment, is_stuck: bool) -> Text:
    if is_stuck:
        what = Words("has not changed for a dozen parts", "не меняется уже более десяти деталей подряд")
    else:
        what = Words("is too far out to be a real part", "невозможно для реальной детали")
    return Words(
        f"{at.parameter} reads {at.value:.8g}, which {what}. Check the gauge; until then it is not believed.",
        f"Параметр {at.parameter}: показание {comma(at.value, '.8g')} {what.ru}. "
        "Проверьте измерительный прибор; пока его показания не учитываются.",
    )


def sensor_is_well(at: Assessment) -> Text:
    return Words(
        f"The readings of {at.parameter} can be believed again.",
        f"Показания по параметру {at.parameter} снова достоверны.",
    )


def after_command(action: str, parameter: str) -> Text:
    """Why a tool change or a correction has cleared a parameter's alerts."""
    if action == "tool_change":
        return Words(
            f"The tool was changed, so {parameter} begins a new run.",
            f"Инструмент заменён, по параметру {parameter} начата новая серия.",
        )
    return Words(f"{parameter} was adjusted.", f"По параметру {parameter} выполнена подналадка.")


def no_longer_predicted(at: Assessment) -> Text:
    return Words(
        f"{at.parameter} is no longer forecast to leave its tolerance soon.",
        f"Скорый выход параметра {at.parameter} за пределы допуска больше не прогнозируется.",
    )


def unreliable(at: Assessment, settings: ParameterSettings) -> Text:
    chance = math.floor(1000 * (at.probability or 0)) / 1000
    other = _or_correction(at, settings, Words(" or adjust", " или выполните подналадку"))
    return Words(
        f"{at.parameter}: the chance that the next part is good is {chance:g}, under {settings.p_min:g}. "
        f"Change the tool now{other}.",
        f"Параметр {at.parameter}: вероятность того, что следующая деталь будет годной, равна {comma(chance)}, "
        f"что ниже {comma(settings.p_min)}. Немедленно смените инструмент{other.ru}.",
    )


def reliable_again(at: Assessment) -> Text:
    return Words(
        f"{at.parameter} is reliable again.",
        f"Параметр {at.parameter}: вероятность получить годную деталь снова в норме.",
    )


def out_of_tolerance(at: Assessment, settings: ParameterSettings) -> Text:
    (lower, upper), value = settings.limits, quantity(at.value, ".8g", settings.unit)
    if at.value > upper:
        side, limit = Words("over the upper", "выше верхней"), upper
    else:
        side, limit = Words("under the lower", "ниже нижней"), lower
    return Words(
        f"{at.parameter} is {value}, {side} limit of {limit:.8g}. Set it aside, and check each part until this clears.",
        f"Параметр {at.parameter} равен {value.ru}, что {side.ru} границы допуска ({comma(limit, '.8g')}). "
        "Отложите эту деталь и проверяйте каждую следующую, пока оповещение не будет снято.",
    )


def in_tolerance_again(at: Assessment) -> Text:
    return Words(f"{at.parameter} is back in tolerance.", f"Параметр {at.parameter} снова в допуске.")


def new_run(at: Assessment) -> Text:
    return Words(
        f"{at.parameter} has begun a new run" + (f", {at.run}." if at.run else "."),
        f"По параметру {at.parameter} начата новая серия" + (f": {at.run}." if at.run else "."),
    )


_SENSOR_FAULTS = {
    "sensor_clipped": Words(
        "is at the end of its range. Lower its gain or balance it",
        "зашкаливает. Уменьшите усиление или выполните балансировку",
    ),
    "sensor_open": Words(
        "reads a value that cannot be true. Look for a broken wire",
        "выдаёт невозможное значение. Проверьте, нет ли обрыва провода",
    ),
    "sensor_stuck": Words(
        "has stopped changing. Check the sensor and its amplifier",
        "выдаёт одно и то же значение. Проверьте датчик и его усилитель",
    ),
}


def sensor(kind: str, channel: str, active: bool) -> Text:
    if not active:
        return Words(f"The sensor {channel} reads well again.", f"Датчик {channel} снова работает нормально.")
    return Words(
        f"The sensor {channel} {_SENSOR_FAULTS[kind]}; until then such readings are not used.",
        f"Датчик {channel} {_SENSOR_FAULTS[kind].ru}; пока такие показания не учитываются.",
    )
