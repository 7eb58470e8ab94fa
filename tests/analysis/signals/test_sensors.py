import re

import numpy as np
import pytest
import statsmodels.api as sm

from dopusk.analysis import fit_calibration, microstrain, thermocouple_celsius, thermocouple_mv
from tests.support.shared import shared_file

INVERSE_RANGES = {
    "B": (250, 1820),
    "E": (-200, 1000),
    "J": (-210, 1200),
    "K": (-200, 1372),
    "L": (-200, 800),
    "N": (-200, 1300),
    "R": (-50, 1768.1),
    "S": (-50, 1768.1),
    "T": (-200, 400),
}


def nist_table(kind):
    points, way = {}, 1
    text = shared_file(f"reference/its90/type_{kind.lower()}.tab").read_text("latin-1")
    for line in text.partition("*****")[0].splitlines():
        if "°C" in line:
            way = -1 if "-1" in line else 1
        elif re.fullmatch(r"\s*-?\d+(\s+-?\d+\.\d{3})+\s*", line):
            start, *row = line.split()
            points |= {int(start) + way * step: float(mv) for step, mv in enumerate(row)}
    return points


def test_every_its90_table_point_is_met():
    tables = {kind: nist_table(kind) for kind in "BEJKNRST"}
    assert sum(map(len, tables.values())) == 12_026
    for kind, table in tables.items():
        assert thermocouple_mv(kind, list(table)) == pytest.approx(list(table.values()), abs=0.001)


def test_type_l_meets_its_gost_table():
    assert thermocouple_mv("L", [-200, 100, 400, 800]) == pytest.approx([-9.488, 6.862, 31.492, 66.466], abs=0.001)


@pytest.mark.parametrize("kind", INVERSE_RANGES)
def test_a_round_trip_holds(kind):
    celsius = np.linspace(*INVERSE_RANGES[kind], 30_011)
    assert np.abs(thermocouple_celsius(kind, thermocouple_mv(kind, celsius)) - celsius).max() < 0.001


def test_the_cold_junction_is_added_in_millivolts_and_no_temperature_is_made_up():
    table = nist_table("S")
    assert thermocouple_celsius("S", table[1000] - table[40], cold_junction_c=40) == pytest.approx(1000, abs=0.1)
    assert np.isnan(thermocouple_celsius("K", [-7, 60, np.nan])).all()


@pytest.mark.parametrize("strain", [0.004, -0.001])
@pytest.mark.parametrize(
    ("bridge", "signs"), [("quarter", (1, 0, 0, 0)), ("half", (1, -1, 0, 0)), ("full", (1, -1, -1, 1))]
)
def test_a_bridge_gives_back_the_strain_of_its_arms(bridge, signs, strain):
    a, b, c, d = (350 * (1 + 2.1 * strain * sign) for sign in signs)
    assert microstrain(bridge, 1000 * (a / (a + b) - c / (c + d)), 2.1) == pytest.approx(1e6 * strain)


def test_a_calibration_agrees_with_statsmodels_and_says_when_it_proves_nothing():
    codes = np.linspace(-30_000, 30_000, 9)
    um = 3 + 0.01 * codes + 2e-9 * codes**2 + np.random.default_rng(0).normal(0, 0.1, 9)
    fit, expected = fit_calibration(codes, um, 2), sm.OLS(um, np.vander(codes, 3, increasing=True)).fit()
    assert fit.coefficients == pytest.approx(expected.params, rel=1e-6)
    assert fit.residuals == pytest.approx(-expected.resid, abs=1e-6)
    assert fit.residual_sd == pytest.approx(np.sqrt(expected.scale))
    assert fit_calibration([0, 10], [1, 2]).residual_sd is None
    with pytest.raises(ValueError, match="needs 2 different readings"):
        fit_calibration([5, 5], [1, 2])
