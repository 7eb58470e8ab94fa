"""Finding the code page of text that is not UTF-8, from as little as one word of a header.

The words that are not ASCII are decoded in each code page, and each reading gets a log-likelihood as Russian or as a
Western language. General detectors need some hundred letters, and a table of numbers has ten.

All scores are natural logarithms. The priors, bonuses and penalties are judgements, not measured frequencies.
"""

import math
import re
from collections.abc import Collection
from itertools import islice, pairwise

_LOG_PRIORS = {"cp1252": 0, "cp1251": 0, "koi8-r": -1.5, "cp866": -3}
"""The code pages that are tried. Those of Windows are the commonest."""

_RUSSIAN_LETTERS = "оеаинтсрвлкмдпуяыьгзбчйх"
_RUSSIAN_PER_MILLE = (110, 85, 80, 74, 67, 63, 55, 47, 45, 44, 35, 32, 30, 28, 26, 20, 19, 17, 17, 16, 16, 14, 12, 10)
_LETTER_PROBABILITIES = {
    **{letter: count / 1000 for letter, count in zip(_RUSSIAN_LETTERS, _RUSSIAN_PER_MILLE, strict=True)},
    **dict.fromkeys("жшюцщэфъёіїєґў", 0.005),  # rare in Russian, or Ukrainian and Belarusian
    **dict.fromkeys("ëîïìòùûÿýþðœšž¹¼½¾§©®™€£¡¿ªº•…‰", 0.01),  # rare in Western text
    **dict.fromkeys("äöüßéèàçñáíóúâêôåæãõ«»“”„‘’–—·×", 0.05),  # common in Western text
    **dict.fromkeys("µ°±²³ø№\u00a0", 0.2),  # common in the header of a table of measurements
}
_UNLISTED_PROBABILITY = 1e-6
"""That of any other character, such as a piece of a box drawing."""

_SHOP_WORDS = frozenset({"мм", "мкм", "мин", "шт", "об", "кн", "апи", "apи", "час", "дата", "вал", "цех", "да", "нет"})
"""Words that are common in a machine shop's tables, but too short to be told by their letters."""
_SHOP_WORD_BONUS = 5

# What a reading loses for each thing that real words seldom have.
_MIXED_SCRIPTS_PENALTY = 7
_CAPITAL_INSIDE_PENALTY = 5
_ADJACENT_ACCENTS_PENALTY = 2.5
_SIGN_INSIDE_PENALTY = 7
_NON_CYRILLIC_RUN_PENALTY = 4  # for each of its characters
_ALL_CAPITALS_PENALTY = 2.5
_LONE_ACCENT_PENALTY = 3

_NON_ASCII_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]{0,30}[\x80-\xff][A-Za-z\x80-\xff]{0,40}")
_LETTERS = re.compile(r"[^\W\d_]+")
_NON_CYRILLIC_RUN = re.compile("[\u00a1-\u03ff\u0500-\uffff]{4,}")
"""Four or more characters in a row that are neither ASCII nor Cyrillic."""
_SIGN_INSIDE = re.compile(r"(?<=.)[№±§©®™€£¡¿•‰¹¼½¾](?=.)|(?<=.)°(?=..)")
_NO_WORD_ALONE = "äöüßñáíóúâêôåæãõçëîïìòùûÿ"
"""Accented letters that are no word by themselves, as à and è are."""

_MOST_WORDS = 2000
"""Bounds the time that a long text takes."""
_CLEAR_LEAD = 3.0
"""A reading that is this far behind the best is ruled out. It makes odds of twenty to one."""
_WORST_SCORE_PER_LETTER = -5.5
"""If even the best reading scores less, the text is in a script that none of these code pages has."""


def likely_code_pages(data: bytes, expected: Collection[str] = ()) -> list[str]:
    """Lists the code pages that the data may be in, the likeliest first.

    There is one if there is no real doubt, and none for another script. If just one reading has a word of the
    `expected` names, that settles it.
    """
    found_words = islice(_NON_ASCII_WORD.finditer(data), _MOST_WORDS)
    words = b" ".join(dict.fromkeys(found[0] for found in found_words))
    readings = _different_readings(words)

    expected_words = {word.casefold() for name in expected for word in _LETTERS.findall(name) if not word.isascii()}
    proven = [page for page, text in readings.items() if expected_words & set(_LETTERS.findall(text.casefold()))]
    if len(proven) == 1:
        return proven

    scores = {page: _LOG_PRIORS[page] + sum(map(_word_score, text.split(" "))) for page, text in readings.items()}
    best_score = max(scores.values())
    non_ascii_count = sum(byte > 0x7F for byte in words)
    if best_score < _WORST_SCORE_PER_LETTER * non_ascii_count:
        return []
    likely = [page for page, score in scores.items() if score > best_score - _CLEAR_LEAD]
    return sorted(likely, key=lambda page: scores[page], reverse=True)


def _different_readings(words: bytes) -> dict[str, str]:
    """Decodes the words in each code page. Of pages that give the same text, only the first is kept."""
    readings: dict[str, str] = {}
    for page in _LOG_PRIORS:
        text = words.decode(page, errors="replace")
        if text not in readings.values():
            readings[page] = text
    return readings


def _word_score(word: str) -> float:
    """The log-likelihood of one decoded word."""
    non_ascii = [letter.lower() for letter in word if not letter.isascii()]
    score = sum(math.log(_LETTER_PROBABILITIES.get(letter, _UNLISTED_PROBABILITY)) for letter in non_ascii)
    if word.casefold() in _SHOP_WORDS and not word[1:].isupper():
        return score + _SHOP_WORD_BONUS
    for first, second in pairwise(word):
        score -= _pair_penalty(first, second)
    score -= _SIGN_INSIDE_PENALTY * len(_SIGN_INSIDE.findall(word))
    score -= _NON_CYRILLIC_RUN_PENALTY * sum(map(len, _NON_CYRILLIC_RUN.findall(word)))
    if len(word) > 1 and word.isupper():
        score -= _ALL_CAPITALS_PENALTY
    if len(word) == 1 and word.lower() in _NO_WORD_ALONE:
        score -= _LONE_ACCENT_PENALTY
    return score


def _pair_penalty(first: str, second: str) -> float:
    """What a word loses for two letters that stand side by side. Two ASCII letters say nothing about the code page."""
    pair = first + second
    if not pair.isalpha() or pair.isascii():
        return 0
    penalty = 0.0
    cyrillic_count = sum("\u0400" <= letter <= "\u04ff" for letter in pair)
    if cyrillic_count == 1:
        penalty += _MIXED_SCRIPTS_PENALTY
    if cyrillic_count == 0 and not first.isascii() and not second.isascii():
        penalty += _ADJACENT_ACCENTS_PENALTY
    if first.islower() and second.isupper():
        penalty += _CAPITAL_INSIDE_PENALTY
    return penalty
