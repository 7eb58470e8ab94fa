import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from dopusk.analysis import Structure, Unit, UnitMode, function_reliability

NAMES = "abcd"
STRUCTURES = st.recursive(
    st.sampled_from(NAMES),
    lambda inner: st.lists(inner, min_size=1, max_size=4).flatmap(
        lambda members: st.builds(Structure, st.integers(1, len(members)), st.just(members))
    ),
    max_leaves=10,
)


def works(member, up):
    return up[member] if isinstance(member, str) else sum(works(each, up) for each in member.members) >= member.at_least


def enumerated(structure, states, most_failures=math.inf):
    """`states` has each unit's chances of being sound, harmlessly failed and harmfully failed."""
    return sum(
        math.prod(states[name][state] for name, state in zip(states, case, strict=True))
        for case in itertools.product(range(3), repeat=len(states))
        if sum(map(bool, case)) <= most_failures
        and works(structure, {name: state < 2 for name, state in zip(states, case, strict=True)})
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(STRUCTURES, st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1)), min_size=4, max_size=4))
def test_any_structure_agrees_with_enumeration(member, chances):
    structure = Structure.series(member)
    states = {name: (p, (1 - p) * s, (1 - p) * (1 - s)) for name, (p, s) in zip(NAMES, chances, strict=True)}
    units = {
        name: Unit(p, [UnitMode("mild", q, ["f"]), UnitMode("bad", r, ["g"])]) for name, (p, q, r) in states.items()
    }
    found = function_reliability("f", units, structure)
    states = {name: states[name] for name in found.importance}
    assert found.probability == pytest.approx(exact := enumerated(structure, states), abs=1e-12)
    assert found.first_order == pytest.approx(enumerated(structure, states, 1), abs=1e-12)
    for name, importance in found.importance.items():
        sound, failed = (enumerated(structure, states | {name: state}) for state in [(1, 0, 0), (0, 0, 1)])
        assert (importance.birnbaum, importance.gain) == pytest.approx((sound - failed, sound - exact), abs=1e-12)
        assert importance.criticality * (1 - exact) == pytest.approx(sound - exact, abs=1e-12)


def test_a_bridge_has_its_textbook_polynomial():
    bridge = Structure.parallel(*(Structure.series(*path) for path in ("ab", "cd", "aed", "ceb")))
    found = function_reliability("f", dict.fromkeys("abcde", Unit(p := 0.9)), bridge)
    assert found.probability == pytest.approx(2 * p**2 + 2 * p**3 - 5 * p**4 + 2 * p**5)
    assert list(found.importance)[-1] == "e"


def test_k_of_many_is_binomial_and_too_many_repeats_are_refused():
    units = {str(at): Unit(0.9) for at in range(40)}
    assert function_reliability("f", units, Structure(35, [*units])).probability == pytest.approx(
        stats.binom.sf(34, 40, 0.9)
    )
    with pytest.raises(ValueError, match="40 units appear more than once"):
        function_reliability("f", units, Structure(35, [*units, *units]))
