import csv

import numpy as np
import pytest
from scipy import stats

from dopusk.analysis import a_weighting_db, band_levels_db, dominant_frequency_hz, kurtosis, sound_level_db
from tests.support.shared import shared_file

ONE_PASCAL_DB = 93.979
SECONDS = np.arange(48_000) / 48_000


def tone(frequency_hz, rms=1):
    return rms * np.sqrt(2) * np.sin(2 * np.pi * frequency_hz * SECONDS + 1)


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
