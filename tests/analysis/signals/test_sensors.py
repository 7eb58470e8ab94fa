import csv
import re

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from dopusk.analysis import (
    a_weighting_db,
    band_levels_db,
    dominant_frequency_hz,
    fit_calibration,
    kurtosis,
    microstrain,
    sound_level_db,
    thermocouple_celsius,
    thermocouple_mv,
)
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
ONE_PASCAL_DB = 93.979
SECONDS = np.arange(48_000) / 48_000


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


def tone(frequency_hz, rms=1):
    return rms * np.sqrt(2) * np.sin(2 * np.pi * frequency_hz * SECONDS + 1)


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


def test_the_a_curve_is_that_of_the_standard():
    with shared_file("reference/a-weighting.csv").open() as file:
        rows = list(csv.DictReader(file))
    exact_hz = [1000 * 10 ** (int(row["n"]) / 10) for row in rows]
    assert a_weighting_db(exact_hz) == pytest.approx([float(row["A"]) for row in rows], abs=0.0501)


@pytest.mark.parametrize(("frequency_hz", "weight_db"), [(31.62, -39.4), (100, -19.1), (1000, 0), (10_000, -2.5)])
def test_the_level_of_a_tone(frequency_hz, weight_db):
    assert sound_level_db(5 + tone(frequency_hz), 48_000) == pytest.approx(ONE_PASCAL_DB + weight_db, abs=0.1)
    assert sound_level_db(tone(frequency_hz), 48_000, "Z") == pytest.approx(ONE_PASCAL_DB, abs=0.02)


def test_bands_part_two_tones_and_the_dominant_one_is_found_between_bins():
    sound = tone(1003.37) + tone(4010, 0.1)
    bands = {round(centre): level for centre, level in band_levels_db(sound, 48_000).items()}
    assert (bands[1000], bands[3981]) == pytest.approx((ONE_PASCAL_DB, ONE_PASCAL_DB - 20), abs=0.02)
    assert bands[1995] < 20
    assert dominant_frequency_hz(sound, 48_000) == pytest.approx(1003.37, abs=0.03)
    assert dominant_frequency_hz(sound, 48_000, band_hz=(2000, 8000)) == pytest.approx(4010, abs=0.03)


def test_a_real_microphone_agrees_with_scipy():
    lines = shared_file("signals/milling-microphone.txt").read_text().splitlines()[:80_000]
    codes = np.array([int(line) for line in lines if ":" not in line and line.strip()], float)
    assert kurtosis(codes) == pytest.approx(stats.kurtosis(codes, fisher=False))
    assert sound_level_db(codes, 8000, "Z") == pytest.approx(20 * np.log10(codes.std() / 20e-6), abs=0.5)
