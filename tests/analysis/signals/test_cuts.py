import numpy as np
import pytest

from dopusk.analysis import CutRule, find_cuts


def signal(*steps, noise=1.0):
    """Levels, each with its length in samples at 1 kHz."""
    levels = np.concatenate([np.full(count, float(level)) for level, count in steps])
    return levels + np.random.default_rng(0).normal(0, noise, len(levels))


def cycles(values, **rule):
    return [(cut.cycle.start, cut.cycle.stop, cut.whole) for cut in find_cuts(values, 1000, CutRule(**rule))]


@pytest.mark.parametrize("sign", [1, -1])
def test_heavy_and_light_cuts_are_found_unaided_over_an_offset(sign):
    values = sign * signal((20, 500), (900, 1000), (25, 700), (80, 600), (25, 500))
    assert cycles(values) == [(500, 1500, True), (2200, 2800, True)]


def test_a_microphone_shows_a_cut_by_its_loudness():
    assert cycles(signal((0, 2000)) * np.repeat([1, 20, 20, 1], 500)) == [(500, 1500, True)]


def test_noise_and_a_knock_are_no_cut():
    assert cycles(signal((0, 30_000), (500, 50), (0, 30_000))) == []


def test_hysteresis_and_the_pause_keep_an_interrupted_cut_in_one_piece():
    values = signal((0, 500), (120, 300), (70, 500), (0, 100), (120, 300), (0, 500))
    assert cycles(values, above=100) == [(500, 1700, True)]
    assert cycles(values, above=100, below=90, pause_s=0.05) == [(500, 800, True), (1400, 1700, True)]


def test_a_cut_that_runs_into_an_end_or_goes_on_too_long_is_not_whole():
    assert cycles(signal((200, 500), (0, 500), (200, 500)), above=100) == [(0, 500, False), (1000, 1500, False)]
    assert cycles(signal((0, 500), (200, 1100), (0, 500)), above=100, max_s=1) == [(500, 1500, False)]


def test_a_long_low_lead_in_is_not_part_of_the_steady_part():
    (cut,) = find_cuts(signal((0, 500), (30, 3000), (600, 1000), (0, 500)), 1000)
    assert (cut.cycle.start, cut.steady) == (500, slice(3600, 4400))
