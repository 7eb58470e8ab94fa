"""Texts that people read, in every language that has a catalogue in `locale/` (docs/translating.md).

The code holds the English, as `_("{name} is lost.", name=device)`. That gives a `Text`, which is put into a language
only when it is shown or recorded, since one alert goes to readers of several.
"""

import gettext
import io
import string
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

Language = str
"""The name of a catalogue, as "ru"."""

ENGLISH: Language = "en"

_CATALOGUES = resources.files("dopusk.core") / "locale"


class Text(ABC):
    """Something to be read in any language. As a string it is the English, so an exception can be raised with it."""

    @abstractmethod
    def render(self, language: Language) -> str:
        """The text in that language. What the catalogue lacks stays in English."""

    def in_every_language(self) -> dict[Language, str]:
        return {language: self.render(language) for language in languages()}

    @property
    def en(self) -> str:
        return self.render(ENGLISH)

    @property
    def ru(self) -> str:
        return self.render("ru")

    def __str__(self) -> str:
        return self.render(ENGLISH)


class _EnglishAndRussian(NamedTuple):
    en: str
    ru: str


class Words(_EnglishAndRussian, Text):  # pyright: ignore[reportIncompatibleMethodOverride, reportIncompatibleVariableOverride]
    """A text that brings its own Russian, for a driver in another package, which has no place in our catalogues."""

    def render(self, language: Language) -> str:
        return self.ru if language == "ru" else self.en


@dataclass(frozen=True)
class Rendered(Text):
    """A text that is already in its languages, as that of a recorded alert is. It must have the English."""

    by_language: Mapping[Language, str]

    def render(self, language: Language) -> str:
        return self.by_language.get(language) or self.by_language[ENGLISH]


@dataclass(frozen=True)
class _Message(Text):
    """An entry of the catalogues, with the values for its placeholders."""

    template: str
    values: Mapping[str, object]
    context: str | None = None
    plural_template: str | None = None
    count: int = 1

    def render(self, language: Language) -> str:
        formatter = _Formatter(language)
        try:
            return formatter.vformat(self._template_in(language), (), self.values)
        except (LookupError, ValueError):  # a slip in a translation must not keep an alert from going out
            return formatter.vformat(self._template_in(ENGLISH), (), self.values)

    def _template_in(self, language: Language) -> str:
        catalogue = translations(language)
        if self.plural_template is None:
            if self.context is None:
                return catalogue.gettext(self.template)
            return catalogue.pgettext(self.context, self.template)
        if self.context is None:
            return catalogue.ngettext(self.template, self.plural_template, self.count)
        return catalogue.npgettext(self.context, self.template, self.plural_template, self.count)


@dataclass(frozen=True)
class _Joined(Text):
    separator: str
    pieces: Sequence[Text | str]

    def render(self, language: Language) -> str:
        return self.separator.join(filter(None, (render(piece, language) for piece in self.pieces)))


@dataclass(frozen=True)
class _Capitalised(Text):
    text: Text

    def render(self, language: Language) -> str:
        rendered = self.text.render(language)
        return rendered[:1].upper() + rendered[1:]


@dataclass(frozen=True)
class _Number(Text):
    value: float
    spec: str

    def render(self, language: Language) -> str:
        return _Formatter(language).format_field(self.value, self.spec)


class _Formatter(string.Formatter):
    """Fills in placeholders: a `Text` in the same language, and a number with that language's decimal mark."""

    def __init__(self, language: Language) -> None:
        self._language = language

    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        return kwargs[field_name], field_name  # a plain name only, so that a catalogue cannot reach into a value

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, Text):
            return format(value.render(self._language), format_spec)
        if isinstance(value, int | float):
            return format(value, format_spec).replace(".", _decimal_mark(self._language))
        return format(value, format_spec)


def _(template: str, /, **values: object) -> Text:
    """Marks a text for translation. `template` must be a literal, with placeholders as for `str.format`."""
    return _Message(template, values)


def pgettext(context: str, template: str, /, **values: object) -> Text:
    """Like `_`, for an English text that is translated differently according to `context`."""
    return _Message(template, values, context)


def ngettext(singular: str, plural: str, count: int, /, **values: object) -> Text:
    """Like `_`, for a text whose form depends on a whole number. That number fills the placeholder `{count}`."""
    return _Message(singular, {"count": count, **values}, plural_template=plural, count=count)


def npgettext(context: str, singular: str, plural: str, count: int, /, **values: object) -> Text:
    """`ngettext` with the `context` of `pgettext`."""
    return _Message(singular, {"count": count, **values}, context, plural, count)


def render(text: Text | str, language: Language) -> str:
    """A `Text` in that language, or a plain string as it is."""
    return text.render(language) if isinstance(text, Text) else text


def verbatim(text: str) -> Text:
    """A text that is the same in every language, such as a name or a quotation."""
    return Rendered({ENGLISH: text})


def joined(separator: str, pieces: Iterable[Text | str]) -> Text:
    """The pieces that are not empty, with the separator between them."""
    return _Joined(separator, tuple(pieces))


def capitalised(text: Text) -> Text:
    return _Capitalised(text)


def quantity(number: float, spec: str, unit: str = "") -> Text:
    """A number, formatted by `spec`, and its unit."""
    return joined(" ", [_Number(number, spec), unit_name(unit)])


def unit_name(unit: str) -> Text | str:
    """A unit of measurement. One that the catalogues do not know stays as it is."""
    return _UNITS.get(unit, unit)


def text_of(cause: object) -> Text:
    """What an exception was raised with. Text from elsewhere stays as it is, but for the system's commonest phrases."""
    if isinstance(cause, Text):
        return cause
    if isinstance(cause, Exception) and len(cause.args) == 1 and isinstance(cause.args[0], Text):
        return cause.args[0]
    english = str(cause)
    phrase = _SYSTEM_PHRASES.get(getattr(cause, "strerror", None) or english)
    if phrase is None:
        return verbatim(english)
    return Rendered({**phrase.in_every_language(), ENGLISH: english})


@cache
def languages() -> tuple[Language, ...]:
    """English, and then each language that has a catalogue."""
    names = (file.name.removesuffix(".po") for file in _CATALOGUES.iterdir() if file.name.endswith(".po"))
    return ENGLISH, *sorted(name for name in names if name != ENGLISH)


@cache
def translations(language: Language) -> gettext.NullTranslations:
    """A language's catalogue. It is compiled as it is first used, so that adding a language needs no build."""
    if language == ENGLISH or language not in languages():
        return gettext.NullTranslations()
    from babel.messages.mofile import write_mo
    from babel.messages.pofile import read_po

    catalogue = read_po(io.BytesIO((_CATALOGUES / f"{language}.po").read_bytes()))
    compiled = io.BytesIO()
    write_mo(compiled, catalogue)
    compiled.seek(0)
    return gettext.GNUTranslations(compiled)


def load_catalogues() -> None:
    """Reads every catalogue now, so that the first alert does not have to wait for that."""
    for language in languages():
        translations(language)
        _decimal_mark(language)


@cache
def _decimal_mark(language: Language) -> str:
    if language == ENGLISH or language not in languages():
        return "."
    from babel.numbers import get_decimal_symbol

    return get_decimal_symbol(language)


_UNITS = {
    "mm": pgettext("unit", "mm"),
    "um": pgettext("unit", "um"),
    "µm": pgettext("unit", "µm"),
    "μm": pgettext("unit", "μm"),
    "N": pgettext("unit", "N"),
    "kN": pgettext("unit", "kN"),
}
"""Micrometres are written with the micro sign or with the Greek letter, which look alike."""

_SYSTEM_PHRASES = {
    phrase.en: phrase
    for phrase in (
        pgettext("system", "No space left on device"),
        pgettext("system", "database or disk is full"),
        pgettext("system", "Read-only file system"),
        pgettext("system", "Input/output error"),
        pgettext("system", "disk I/O error"),
        pgettext("system", "Permission denied"),
        pgettext("system", "No such file or directory"),
        pgettext("system", "Connection refused"),
        pgettext("system", "timed out"),
    )
}
