"""Numbers and times as reports write them."""


def show_hours(hours: float | None) -> str:
    if hours is None:
        return "–"
    return f"{hours * 3600:.4g} s" if 0 < hours < 1 / 60 else f"{hours:.{4 if hours < 1000 else 6}g} h"


def shown(number: float | None, digits: int = 4) -> str:
    return "–" if number is None else f"{number:.{digits}g}"
