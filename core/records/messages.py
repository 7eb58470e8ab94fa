"""How a record holds a text: English in `message`, Russian in `message_ru`, and other languages in `translations`."""

from collections.abc import Mapping
from typing import TypedDict

from ..translation import ENGLISH, Rendered, Text


class MessageFields(TypedDict):
    message: str
    message_ru: str | None
    translations: dict[str, str] | None


def message_fields(text: Text) -> MessageFields:
    """The fields of an alert or a condition that is to say `text`."""
    by_language = text.in_every_language()
    english = by_language.pop(ENGLISH)
    russian = by_language.pop("ru", None)
    return MessageFields(message=english, message_ru=russian, translations=by_language or None)


def recorded_text(message: str, message_ru: str | None, translations: Mapping[str, str] | None) -> Text:
    """The text that those fields hold. It is English in a language that had no catalogue when it was recorded."""
    return Rendered({**(translations or {}), ENGLISH: message, "ru": message_ru or message})
