"""Today's code gives the first release's answers about the pinned folder (tests/fixtures/release-1/README.md)."""

import pytest

from .answers import csv_rows, differences, differences_from_pinned, is_roughly_same, rounds_as_pinned
from .names import lost_names, pinned_names
from .scenarios import SCENARIOS, play


@pytest.fixture(scope="module", params=SCENARIOS)
def scenario(request):
    return request.param


@pytest.fixture(scope="module")
def answers(scenario):
    return play(scenario)


def test_the_facts_are_as_pinned(scenario, answers):
    assert differences_from_pinned("facts", scenario, answers.facts) == []


def test_the_figures_are_as_pinned(scenario, answers):
    """The forecaster keeps its 32 best blends, and rounding breaks their ties. So only a like processor is exact."""
    if rounds_as_pinned():
        assert differences_from_pinned("figures", scenario, answers.figures) == []
    else:
        rough = differences_from_pinned("figures", scenario, answers.figures, is_roughly_same)
        assert [line for line in rough if ".as_recorded" not in line] == []


def test_no_name_is_lost(scenario, answers):
    assert lost_names(pinned_names(scenario), answers.names) == []


@pytest.mark.parametrize(
    ("pinned", "found", "difference"),
    [
        ({"run": "6"}, {"job": "6"}, ".run is gone"),
        ({"run": "6"}, {"run": 6}, ".run is 6, not '6'"),
        ({"mean": 20.0}, {"mean": 20.000001}, ".mean is 20.000001, not 20.0"),
        ({"mean": 0.0}, {"mean": None}, ".mean is None, not 0.0"),
        ({"ok": True}, {"ok": 1}, ".ok is 1, not True"),
        ([10**18], [10**18 + 1], f"[0] is {10**18 + 1}, not {10**18}"),
        ([1], [1, 1], " has 2 items, not 1"),
        (csv_rows("run,value\nT5,1.5\n"), csv_rows("run,value\nT5,1.6\n"), "[0].value is 1.6, not 1.5"),
    ],
)
def test_a_difference_is_found(pinned, found, difference):
    assert list(differences(pinned, found)) == [difference]


def test_new_keys_and_the_last_digits_make_no_difference():
    assert list(differences([{"mean": 0.3, "usage": 6}], [{"mean": 0.1 + 0.2, "usage": 6.0, "job": None}])) == []


def test_a_rough_comparison_still_finds_other_words_and_other_sizes():
    pinned = ["about 9 parts", "about 9 parts", 10.0, 10.0]
    found = ["about 10 parts", "about 9 windows", 11.0, 20.0]
    assert [line[:3] for line in differences(pinned, found, same=is_roughly_same)] == ["[1]", "[3]"]
