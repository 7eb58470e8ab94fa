import numpy as np
import pytest
from scipy import stats

from dopusk.analysis import LifeLine, batch_life, compare_batches, life_table
from tests.support.shared import shared_file

LINE = LifeLine(1000, 400, 20, 50)


def test_the_reference_table_is_met():
    lines = shared_file("../methods.md").read_text(encoding="utf-8").splitlines()
    totals, centres = (
        next(map(float, line.split("|")[2:-1]) for line in lines if line.startswith(start))
        for start in ("| Sum over the bins", "| Centre of the curve")
    )
    for worst, total, centre in zip([1800, 1200, 600, 300, 100, 0], totals, centres, strict=True):
        table = life_table(LifeLine(1800, worst))
        assert (len(table.bins), round(table.total, 2), round(table.centre, 4)) == (30, total, centre)
        mirrored = life_table(LifeLine(1800, worst, 80, 20), 50, 10)
        assert (round(mirrored.total, 2), round(mirrored.centre, 4)) == (total, centre)


@pytest.mark.parametrize("seed", range(5))
def test_measured_batches_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    samples = rng.normal(35, 2, 12), rng.normal(33, 4, 40)
    first, second = (batch_life(LINE, each, 0.9) for each in samples)
    lives = [1400 - 20 * each for each in samples]
    assert (first.mean_life.lower, first.mean_life.upper) == pytest.approx(
        stats.ttest_1samp(lives[0], 0).confidence_interval(0.9)
    )
    found, welch = compare_batches(first, second, 0.9), stats.ttest_ind(lives[1], lives[0], equal_var=False)
    assert (found.difference.lower, found.difference.upper) == pytest.approx(welch.confidence_interval(0.9))
    assert (found.p, found.significant) == (pytest.approx(welch.pvalue), welch.pvalue < 0.1)


def test_a_large_normal_batch_fills_the_bins_as_the_law_says():
    found = batch_life(LINE, np.random.default_rng(1).normal(35, 2, 200_000))
    assert [each.parts / found.parts for each in found.table.bins] == pytest.approx(
        [each.share for each in found.table.bins], abs=0.002
    )
    assert (found.table.total, found.life_90) == pytest.approx((0.9973 * 700, 700 - 1.2816 * 40), rel=1e-3)


def test_life_stops_at_zero_and_doubts_are_named():
    found = batch_life(LINE, np.geomspace(20, 900, 60))
    assert found.life_90 == 0
    for warning, words in zip(found.warnings, ["beyond the ends", "not normal", "too narrow"], strict=True):
        assert words in warning
