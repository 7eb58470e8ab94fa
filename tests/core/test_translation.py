"""The catalogues, and a third language that is nothing but one more of them."""

import shutil
import string

import pytest
from babel.messages.pofile import read_po, write_po

from dopusk.core import translation
from dopusk.core.records import Alert
from dopusk.core.translation import _, ngettext
from dopusk.daemon.monitor import Monitor
from dopusk.daemon.status.results import view
from dopusk.protocols.record_codec import decode, encode
from tests.support.monitoring import config_of, feed, parts
from tools import catalogues

BACK_IN_TOLERANCE = "{parameter} is back in tolerance."
OVER_THE_LIMIT = (
    "{parameter} is {value}, over the upper limit of {limit:.8g}. Set it aside, and check each part until this clears."
)


def catalogue_at(path):
    with path.open("rb") as file:
        return read_po(file)


def forms(text):
    return list(text) if isinstance(text, tuple | list) else [text]


def placeholders(text):
    return {name for each in forms(text) for _text, name, *_rest in string.Formatter().parse(each) if name}


@pytest.fixture(scope="module")
def template():
    return catalogues.extract_template()


def test_the_russian_has_every_text_of_the_code_and_no_other(template):
    russian = [message for message in catalogue_at(catalogues.LOCALE / "ru.po") if message.id]
    advice = "run `make catalogues`, and translate what is new"
    assert {(each.context, each.id) for each in russian} == {(each.context, each.id) for each in template if each.id}, (
        advice
    )
    assert [each.id for each in russian if each.fuzzy or not all(forms(each.string))] == [], advice


@pytest.mark.parametrize("path", sorted(catalogues.LOCALE.glob("*.po")), ids=lambda path: path.name)
def test_no_translation_has_a_placeholder_that_its_text_lacks(path):
    messages = [message for message in catalogue_at(path) if message.id]
    assert [each.id for each in messages if not placeholders(each.string) <= placeholders(each.id)] == []


@pytest.fixture
def german(tmp_path, monkeypatch, template):
    """Begins a catalogue as `make catalogues` does, and translates two texts: one well, and one with a slip."""
    locale = shutil.copytree(catalogues.LOCALE, tmp_path / "locale")
    monkeypatch.setattr(catalogues, "LOCALE", locale)
    assert catalogues.update_catalogue("de", template) == len(template)
    catalogue = catalogue_at(locale / "de.po")
    catalogue[OVER_THE_LIMIT].string = "{parameter} ist {value}, über der oberen Grenze von {limit:.8g}."
    catalogue[BACK_IN_TOLERANCE].string = "{Parameter} ist wieder in der Toleranz."
    with (locale / "de.po").open("wb") as file:
        write_po(file, catalogue)
    monkeypatch.setattr(translation, "_CATALOGUES", locale)
    caches = translation.languages, translation.translations, translation._decimal_mark
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


def test_an_alert_is_recorded_and_shown_in_a_third_language(german):
    config = config_of({"d": {"upper": 20.5}}, cell={"name": "lathe", "language": "de"})
    (alert,) = feed(Monitor(config), parts([21.25]), Alert)
    shown = view("lathe", decode(*encode(alert)), language="de")
    assert shown["message"] == "d ist 21,25, über der oberen Grenze von 20,5."
    assert list(shown["messages"]) == ["en", "de", "ru"]
    assert alert.message_ru.startswith("Параметр d равен 21,25")


def test_a_slip_or_a_gap_in_a_catalogue_leaves_the_english(german):
    assert _(BACK_IN_TOLERANCE, parameter="d").render("de") == "d is back in tolerance."
    assert ngettext("{count} cow", "{count} cows", 2).render("de") == "2 cows"


def test_a_users_braces_stay_text():
    assert _(BACK_IN_TOLERANCE, parameter="{0.__class__}").render("ru") == "Параметр {0.__class__} снова в допуске."
