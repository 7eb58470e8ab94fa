import itertools

import numpy as np
import pytest

from dopusk.analysis import Factor, cnc_program, plan_experiment

CUTTING = [Factor("vc", 100, 400), Factor("feed", 0.05, 0.2), Factor("ap", 0.5, 2)]


def lettered(count):
    return [Factor(name, -1, 1) for name in "ABCDEFGHJKLMNOP"[:count]]


def coded(plan):
    return np.array([list(each.coded.values()) for each in plan.runs])


def test_replicates_and_centre_points_come_in_a_seeded_order():
    plan, again, other = (plan_experiment(CUTTING, replicates=2, centre_points=3, seed=seed) for seed in (1, 1, 2))
    expected = [*itertools.product((100, 400), (0.05, 0.2), (0.5, 2))] * 2 + [(250, 0.125, 1.25)] * 3
    assert sorted(tuple(each.settings.values()) for each in plan.runs) == sorted(expected)
    assert plan == again != other


# Resolutions from the table of fractional plans in Box, Hunter and Hunter's Statistics for Experimenters.
@pytest.mark.parametrize(
    ("factors", "corners", "resolution"),
    [(3, 4, 3), (7, 8, 3), (5, 16, 5), (8, 16, 4), (15, 16, 3), (11, 32, 4), (8, 64, 5), (9, 128, 6), (11, 128, 5)],
)
def test_a_fraction_is_orthogonal_and_has_the_tabled_resolution(factors, corners, resolution):
    plan = plan_experiment(lettered(factors), corners=corners)
    rows = coded(plan)
    assert (rows.T @ rows == corners * np.eye(factors)).all()
    words = (each for size in range(3, factors + 1) for each in itertools.combinations(range(factors), size))
    assert plan.resolution == resolution == len(next(each for each in words if rows[:, each].prod(axis=1).std() == 0))


def test_given_generators_and_their_aliases():
    plan = plan_experiment(CUTTING, generators=["A=-BC"])
    assert plan == plan_experiment(CUTTING, generators=["vc = -feed*ap"])
    assert (coded(plan).prod(axis=1) == -1).all()
    assert plan.aliases == [["vc", "-feed*ap"], ["feed", "-vc*ap"], ["ap", "-vc*feed"]]


def test_composite_plans():
    rows = coded(plan_experiment(CUTTING, "rotatable", logarithmic=True))
    assert len(rows) == 17
    assert np.sum(rows[:, 0] ** 4) == pytest.approx(3 * np.sum(rows[:, 0] ** 2 * rows[:, 1] ** 2), rel=1e-4)
    plan = plan_experiment(CUTTING, "face-centred", logarithmic=True)
    assert {each.settings["vc"] for each in plan.runs} == {100, 200, 400}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"corners": 6}, "has 4 or 8 points"),
        ({"generators": ["C=A"]}, "must make one of"),
        ({"generators": ["C=AB", "A=BC"]}, "another one uses"),
        ({"design": "rotatable"}, "vc: an axial point falls at -2.269"),
        ({"replicates": 10**9}, "the limit is"),
    ],
)
def test_impossible_plans(options, message):
    with pytest.raises(ValueError, match=message):
        plan_experiment(CUTTING, **options)


SMALL = plan_experiment([Factor("f", 0.00002, 200)], centre_points=1, runs_per_sample=2, seed=None)


def test_the_program_has_points_and_no_exponents():
    template = "{{# note }}\n%\n{{each new sample}}\n{{# stop }}M00\n"
    template += "{{each run}}\nN{{run:whole}} F{{f:5}} Z{{1-place}}\n{{end}}\nM30"
    program = cnc_program(SMALL, template)
    assert program.text == "%\nM00\nN1 F0.00002 Z0.\nN2 F200.00000 Z-1.\nM00\nN3 F100.00000 Z0.\nM30\n"
    assert not program.warnings
    assert "rounds 2e-05 to 0." in cnc_program(SMALL, "{{each run}}\n#1=[{{f}}]\n{{end}}").warnings[0]


@pytest.mark.parametrize("block", ["F{f}", "F{{g}}", "F{{f}}.", "Z-{{-f}}", "F{{f:.2f}}", "F{{1/0}}", "{{each run}}"])
def test_a_faulty_template_names_its_line(block):
    with pytest.raises(ValueError, match=r"^line 2: "):
        cnc_program(SMALL, "{{each run}}\n" + block + "\n{{end}}")
