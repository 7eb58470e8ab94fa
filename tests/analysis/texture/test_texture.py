import math
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import ndimage

from dopusk.analysis import TEXTURE_PARAMETERS, measure_texture
from tests.support.shared import shared_file

STEP = 0.0005


def along(length_mm):
    return STEP * (np.arange(round(length_mm / STEP)) + 0.5)


def sine(wavelength_mm, amplitude=1.0, length_mm=4.8):
    return amplitude * np.cos(2 * np.pi * along(length_mm) / wavelength_mm)


def repeated(corners_um, heights):
    return np.interp(1000 * along(4), corners_um, heights, period=corners_um[-1])


def as_given(heights):
    return measure_texture(heights, STEP, 0.8, filtered=True).parameters


def check(found, rel, **expected):
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=rel, abs=1e-4)


def test_a_sine_has_its_textbook_parameters():
    found = measure_texture(sine(0.1, 2) + 30 * along(4.8), STEP, 0.8).parameters
    check(found, 1e-3, Ra=4 / math.pi, Rq=2**0.5, Rp=2, Rv=2, Rz=4, Rt=4, Rsk=0, Rku=1.5, RSm=100, Rc=4)
    check(found, 1e-3, Rz_GOST=4, Rmax_GOST=4, Sm_GOST=100, S_GOST=100, tp50_GOST=50)


def test_a_triangle_has_a_straight_bearing_curve():
    found = as_given(repeated([0, 400, 800], [-1, 1, -1]))
    check(found, 0.01, Rk=2, RSm=800, Rc=2, tp30_GOST=30, bearing_b=1, bearing_nu=1)
    assert found["Rz_GOST"] is None


def test_feed_marks_of_a_round_nose_follow_a_power_law():
    """Upside-down parabolas bear √ε of their length at the depth ε."""
    caps = -(((along(4) / 0.4) % 1 - 0.5) ** 2)
    check(as_given(caps - caps.mean()), 0.02, bearing_b=1, bearing_nu=0.5, tp25_GOST=50)


def test_the_core_of_a_bearing_curve_of_three_straight_pieces():
    heights = np.interp(along(4) / 4, [0, 0.1, 0.8, 1], [2.9, 0.9, 0.2, -4.8])
    # The middle piece runs from 1 to 0. The outer ones cross those levels at 9.5 % and 80.8 %.
    check(as_given(np.random.default_rng(0).permutation(heights)), 2e-3, Rk=1, Rpk=1.9, Rvk=4.8, Mr1=9.5, Mr2=80.8)


@pytest.mark.parametrize(("ripple", "rsm", "rc"), [(0.08, 200, 2), (0.3, 100, 1.3)])
def test_a_peak_counts_from_five_percent_of_rz(ripple, rsm, rc):
    heights = repeated(
        [0, 20, 30, 70, 80, 120, 130, 170, 180, 200], [0, 1, 1, -1, -1, ripple, ripple, -ripple, -ripple, 0]
    )
    check(as_given(heights), 0.01, RSm=rsm, Rc=rc)


def test_gost_takes_five_peaks_and_valleys_and_counts_local_summits():
    tips = np.array([1, -1, 2, -2, 3, -3, 4, -4, 5, -5, 6, -6, 7, -7, 8, -8]).repeat(100)
    check(as_given(np.tile(tips, 5)), 1e-9, Rz=16, Rz_GOST=12)
    check(as_given(repeated([0, 50, 100, 150, 200], [-3, 2, 1, 2, -3])), 0.01, Sm_GOST=200, S_GOST=100)


def test_half_of_a_wave_as_long_as_the_cutoff_passes():
    check(measure_texture(sine(0.8), STEP, 0.8).parameters, 1e-3, Rz=1, Wt=1, Wa=1 / math.pi)
    check(measure_texture(sine(0.025), STEP, 0.8, short_cutoff_um=25).parameters, 2e-3, Rq=0.5**1.5)


def test_the_filter_agrees_with_direct_convolution():
    texture = measure_texture(np.random.default_rng(1).normal(size=1013).cumsum(), STEP, 0.08)
    direct = ndimage.gaussian_filter1d(texture.primary_um, 160 * math.sqrt(math.log(2) / 2) / math.pi, truncate=8)
    assert texture.waviness_um == pytest.approx(direct, abs=1e-5)


def test_an_arc_is_removed_as_form():
    found = measure_texture(sine(0.1) + 20 * along(4.8) ** 2, STEP, 0.8, form_degree=2).parameters
    check(found, 2e-3, Ra=2 / math.pi, Pa=2 / math.pi)


def test_the_double_gaussian_keeps_a_plateau_flat_beside_scratches():
    heights = np.where(along(4.8) % 0.9 < 0.02, -5.0, 0)
    single, double = (measure_texture(heights, STEP, 0.8, double_gaussian=on).parameters for on in (False, True))
    assert double["Rk"] < single["Rk"]
    assert double["Ra"] == single["Ra"]


def test_the_conventions_differ_when_one_length_is_rough():
    heights = sine(0.1, length_mm=4) * (along(4) < 0.8)
    assert as_given(heights)["Rq"] == pytest.approx(0.5**0.5 / 5)
    assert measure_texture(heights, STEP, 0.8, filtered=True, convention="iso21920").parameters["Rq"] == pytest.approx(
        0.1**0.5
    )


@pytest.mark.parametrize(("rsm_mm", "cutoff_mm"), [(0.03, 0.08), (0.1, 0.25), (0.4, 0.8), (0.6, 2.5), (2, 8)])
def test_the_cutoff_of_a_periodic_profile_follows_rsm(rsm_mm, cutoff_mm):
    assert measure_texture(sine(rsm_mm, 3, 48), STEP).cutoff_mm == cutoff_mm


@pytest.mark.parametrize(("rq", "cutoff_mm"), [(0.01, 0.08), (0.1, 0.25), (1, 0.8), (5, 2.5), (30, 8)])
def test_the_cutoff_of_a_random_profile_follows_ra(rq, cutoff_mm):
    assert measure_texture(np.random.default_rng(2).normal(0, rq, 96_000), STEP).cutoff_mm == cutoff_mm


def test_a_short_trace_is_warned_of_or_refused():
    assert measure_texture(sine(0.1)[:-2], STEP, 0.8).warnings == ()
    assert "only 3 of the usual five" in measure_texture(sine(0.1, length_mm=3.5), STEP, 0.8).warnings[0]
    assert (
        "asks for a cut-off of 2.5 mm" in measure_texture(np.random.default_rng(3).normal(0, 5, 9600), STEP).warnings[0]
    )
    for heights in (sine(0.1, length_mm=1), []):
        with pytest.raises(ValueError, match="holds no sampling length"):
            measure_texture(heights, STEP, 0.8)


@pytest.mark.parametrize("slope", [0, 0.1])
def test_a_flat_trace_has_zeros_and_nones(slope):
    found = measure_texture(3.3 + slope * along(4.8), STEP).parameters
    assert found.keys() == TEXTURE_PARAMETERS.keys()
    assert set(found.values()) == {0, None}


@pytest.mark.parametrize("name", ["edm", "sine"])
def test_nist_profiles_match_their_parameters(name):
    root = ElementTree.parse(shared_file(f"profiles/nist-{name}.xml"))
    heights = np.array(root.findtext(".//DATA_POINT_VALUES").split(), float)
    found = measure_texture(heights, float(root.findtext(".//SPACING")) / 1000, form_degree=0).parameters
    nist = {each.tag.casefold(): each.text for each in root.find(".//RAW_PROFILE_SURFACE_PARAMETERS")}
    for names, rel in (("Pa Pq Pp Pv Pt Psk Pku", 1e-4), ("PSm Pc", 3e-3)):
        check(found, rel, **{key: float(nist[key.casefold()]) for key in names.split()})
