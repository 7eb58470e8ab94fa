"""How a record holds a text: English in `message`, Russian in `message_ru`, and other languages in `translations`."""

from collections.abc import Mapping
from typing import TypedDict

from ..translation import ENGLISH, Rendered, Text


class MessageFields(TypedDict):
    """The fields in which an `Alert` or a `Condition` holds its text."""

    message: str
    message_ru: str | None
    translations: dict[str, str] | None


def message_fields(text: Text) -> MessageFields:
    """Renders a text in every language, as the fields of an alert or a condition."""
    by_language = text.in_every_language()
    english = by_language.pop(ENGLISH)
    russian = by_language.pop("ru", None)
    return MessageFields(message=english, message_ru=russian, translations=by_language or None)


def recorded_text(message: str, message_ru: str | None, translations: Mapping[str, str] | None) -> Text:
    """Makes a text of those fields again. It is English in a language that had no catalogue when it was recorded."""
    by_language = dict(translations or {})
    by_language[ENGLISH] = message
    by_language["ru"] = message_ru or message
    return Rendered(by_language)
