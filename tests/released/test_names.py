"""Every public name of the first release is still offered. The lists may only grow."""

from dataclasses import dataclass

import pytest

from .names import COLLECTORS, json_names, lost_names, names_of_object, pinned_names


@pytest.mark.parametrize("group", COLLECTORS)
def test_no_name_is_lost(group):
    assert lost_names(pinned_names(group), COLLECTORS[group]()) == []


def lost_between(before, after):
    return lost_names(names_of_object("fit", before), names_of_object("fit", after))


@pytest.mark.parametrize(
    ("changed", "lost"),
    [
        (lambda values, level=0.9: None, "fit takes data=…"),
        (lambda level, data: None, "fit(data, level)"),
        (lambda data, level=0.95: None, "fit has the default level=0.9"),
        (lambda data, *, level=0.9: None, "fit(data, level)"),
        (lambda data, /, level=0.9: None, "fit takes data=…"),
        (lambda data, level=0.9, *, seed: None, "fit(data)"),
        (lambda data, seed=0, level=0.9: None, "fit(data, level)"),
    ],
)
def test_a_change_that_would_break_a_call_is_found(changed, lost):
    assert lost in lost_between(lambda data, level=0.9: None, changed)


def test_an_addition_loses_nothing():
    assert lost_between(lambda data, level=0.9: None, lambda data=(), level=0.9, seed=0, *, prune=False: None) == []


def test_a_lost_member_is_found():
    @dataclass
    class Before:
        mean: float

        @property
        def sd(self): ...

        def at(self, usage): ...

    @dataclass
    class After:
        mean: float

        def at(self, time): ...

    # Only what dopusk itself declares is collected.
    Before.__module__ = "dopusk.before"
    After.__module__ = "dopusk.after"
    assert lost_between(Before, After) == ["fit.at takes usage=…", "fit.at(usage)", "fit.sd"]


def test_a_lost_json_field_is_found():
    before = json_names("state", {"alerts": [{"id": "a", "kind": "shift"}]})
    after = json_names("state", {"alerts": [{"id": "a", "type": "shift"}], "job": None})
    assert lost_names(before, after) == ["state: .alerts[].kind"]
