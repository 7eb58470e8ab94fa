"""Finding secrets in what a server has answered, however it has escaped them, so that they stay out of the logs."""

import base64
import re
from collections.abc import Iterable, Iterator
from html.entities import codepoint2name

_SHORTEST_BASE64 = 6
"""Fewer letters would be found in ordinary words."""
_LETTERS_MIXED_WITH_PREFIX = 0, 2, 3
"""How many letters of Base64 depend on the 0, 1 or 2 bytes that precede a secret in its group of three."""
_MATCH_NOTHING = "(?!)"


def secret_pattern(secrets: Iterable[str]) -> re.Pattern[str]:
    """Makes a pattern that matches any of the secrets, plain or in Base64, with each letter escaped in any way."""
    forms = set()
    for secret in secrets:
        if secret:
            forms.add(secret)
            forms.update(_in_base64(secret))
    longest_first = sorted(forms, key=len, reverse=True)  # so that a secret that begins with another is matched whole
    patterns = ["".join(map(_letter_pattern, form)) for form in longest_first]
    return re.compile("|".join(patterns) or _MATCH_NOTHING, re.IGNORECASE)


def _in_base64(secret: str) -> Iterator[str]:
    """Yields what a secret may look like inside a longer text in Base64.

    It may begin at any of three offsets. The letters at its ends depend on its neighbours too, and are left out.
    """
    for offset, first in enumerate(_LETTERS_MIXED_WITH_PREFIX):
        data = bytes(offset) + secret.encode()
        end = 4 * len(data) // 3
        for encode in base64.b64encode, base64.urlsafe_b64encode:
            letters = encode(data).decode()[first:end]
            if len(letters) >= _SHORTEST_BASE64:
                yield letters


def _letter_pattern(letter: str) -> str:
    """Makes a pattern for every way to write one letter. Escapes may themselves have been escaped again."""
    utf8 = letter.encode()
    utf16_units = letter.encode("utf-16-be").hex(" ", 2).split()
    code = ord(letter)
    as_url_or_bytes = "".join(rf"(?:%(?:25)?|\\{{1,4}}x){byte:02x}" for byte in utf8)
    as_json = "".join(rf"\\{{1,4}}u{unit}" for unit in utf16_units)
    as_html = f"&(?:#0*{code}|#x0*{code:x}|{codepoint2name.get(code, 'apos')});"
    spellings = [as_url_or_bytes, as_json, as_html]
    if letter == " ":  # as in a form
        spellings.append(r"\+")
    if len(utf8) > 1:  # misread as Latin-1
        spellings.append(re.escape(utf8.decode("latin-1")))
    backslashes = "" if letter.isalnum() else r"\\{0,3}"  # as in a quoted string
    spellings.append(backslashes + re.escape(letter))
    return f"(?:{'|'.join(spellings)})"
