"""Serves the gettext catalogues to the pages, as the ES module that static/translation.js imports."""

import gettext
import json
from functools import cache
from typing import Any

from aiohttp import web
from babel import Locale

from ...core.translation import Language, languages, translations

_TABULATED_COUNTS = 200
"""The counts from 0 up to this have their plural form listed. Beyond 100, plural rules repeat with each hundred."""


def catalogue_routes() -> list[web.RouteDef]:
    """The route of /static/catalogues.js. Its body is made here, once, so that a request has only to send it."""
    body = _module_source()

    async def send(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type="text/javascript", charset="utf-8")

    return [web.get("/static/catalogues.js", send)]


@cache
def _module_source() -> bytes:
    """A module whose default export lists every language, English first."""
    described = [_describe(language) for language in languages()]
    return f"export default {json.dumps(described, ensure_ascii=False)};\n".encode()


def _describe(language: Language) -> dict[str, Any]:
    """All that a page needs in order to offer a language and to speak it."""
    catalogue = translations(language)
    return {
        "language": language,
        "name": _own_name(language),
        "pluralForms": _plural_forms(catalogue),
        "messages": _messages(catalogue),
    }


def _own_name(language: Language) -> str:
    """What a language calls itself, as "Deutsch"."""
    name = Locale.parse(language).get_display_name() or language
    return name[:1].upper() + name[1:]


def _plural_forms(catalogue: gettext.NullTranslations) -> list[int]:
    """The index of the plural form for each count.

    A catalogue states its rule as an expression, which the pages' Content-Security-Policy would not let them evaluate.
    """
    form_of = getattr(catalogue, "plural", _english_plural_form)
    return [form_of(count) for count in range(_TABULATED_COUNTS)]


def _english_plural_form(count: int) -> int:
    return 0 if count == 1 else 1


def _messages(catalogue: gettext.NullTranslations) -> dict[str, list[str]]:
    """The forms of each translated message, by gettext's key: the English, after its context and U+0004 if it has one.

    A message with no plural has one form.
    """
    # gettext has no public way to list a catalogue. It keeps each plural form under (key, index), in order.
    entries: dict[str | tuple[str, int], str] = getattr(catalogue, "_catalog", {})
    messages: dict[str, list[str]] = {}
    for entry, translated in entries.items():
        key = entry if isinstance(entry, str) else entry[0]
        if key:  # the empty key holds the catalogue's header
            messages.setdefault(key, []).append(translated)
    return messages
