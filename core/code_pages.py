"""Telling the code page of text that is not UTF-8, from as little as one word of a header.

Each code page gives a reading of the words that are not ASCII, and each reading a log-likelihood as Russian or as a
Western language. General detectors need some hundred letters, and a table of numbers has ten.
"""

import math
import re
from collections.abc import Collection
from itertools import islice, pairwise

_PRIORS = {"cp1252": 0, "cp1251": 0, "koi8-r": -1.5, "cp866": -3}
_RUSSIAN_PER_MILLE = (110, 85, 80, 74, 67, 63, 55, 47, 45, 44, 35, 32, 30, 28, 26, 20, 19, 17, 17, 16, 16, 14, 12, 10)
_CHANCES = {
    **dict.fromkeys("жшюцщэфъёіїєґў", 0.005),
    **{letter: share / 1000 for letter, share in zip("оеаинтсрвлкмдпуяыьгзбчйх", _RUSSIAN_PER_MILLE, strict=True)},
    **dict.fromkeys("ëîïìòùûÿýþðœšž¹¼½¾§©®™€£¡¿ªº•…‰", 0.01),
    **dict.fromkeys("äöüßéèàçñáíóúâêôåæãõ«»“”„‘’–—·×", 0.05),
    **dict.fromkeys("µ°±²³ø№\u00a0", 0.2),
}
_SHOP_WORDS = frozenset({"мм", "мкм", "мин", "шт", "об", "кн", "апи", "apи", "час", "дата", "вал", "цех", "да", "нет"})
_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]{0,30}[\x80-\xff][A-Za-z\x80-\xff]{0,40}")
_NO_WORD = re.compile("[\u00a1-\u03ff\u0500-\uffff]{4,}")
_SIGN_INSIDE = re.compile(r"(?<=.)[№±§©®™€£¡¿•‰¹¼½¾](?=.)|(?<=.)°(?=..)")
_MOST_WORDS = 2000
_CLEAR_LEAD = 3.0  # twenty to one
_WORST_PER_LETTER = -5.5


def likely_code_pages(data: bytes, expected: Collection[str] = ()) -> list[str]:
    """One if there is no real doubt, several if there is, and none for other scripts. `expected` words settle it."""
    words = b" ".join(dict.fromkeys(found[0] for found in islice(_WORD.finditer(data), _MOST_WORDS)))
    readings: dict[str, str] = {}
    for page in _PRIORS:
        readings.setdefault(words.decode(page, errors="replace"), page)
    known = {word.casefold() for name in expected for word in re.findall(r"[^\W\d_]+", name) if not word.isascii()}
    proven = [page for text, page in readings.items() if known & set(re.findall(r"[^\W\d_]+", text.casefold()))]
    if len(proven) == 1:
        return proven
    scores = {page: _PRIORS[page] + sum(map(_score, text.split(" "))) for text, page in readings.items()}
    best = max(scores.values())
    if best < _WORST_PER_LETTER * sum(byte > 127 for byte in words):
        return []
    return sorted((page for page in scores if scores[page] > best - _CLEAR_LEAD), key=lambda page: -scores[page])


def _score(word: str) -> float:
    score = sum(math.log(_CHANCES.get(letter.lower(), 1e-6)) for letter in word if not letter.isascii())
    if word.casefold() in _SHOP_WORDS and not word[1:].isupper():
        return score + 5
    for first, second in pairwise(word):
        if first.isalpha() and second.isalpha() and not (first + second).isascii():
            cyrillic = sum("Ѐ" <= letter <= "ӿ" for letter in (first, second))
            score -= 7 * (cyrillic == 1) + 5 * (first.islower() and second.isupper())
            score -= 2.5 * (not cyrillic and not first.isascii() and not second.isascii())
    score -= 7 * len(_SIGN_INSIDE.findall(word))
    score -= 4 * sum(map(len, _NO_WORD.findall(word)))
    is_lone_accent = len(word) == 1 and word.lower() in "äöüßñáíóúâêôåæãõçëîïìòùûÿ"
    return score - 2.5 * (len(word) > 1 and word.isupper()) - 3 * is_lone_accent
