"""The parameters of surface texture, from profiles that are already filtered. docs/texture.md defines each one."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from ..arrays import FloatArray
from .bearing import TP_LEVELS, bearing_ratios
from .peaks import find_excursions, local_peak_spacing

_TP_NAMES = tuple(f"tp{level}_GOST" for level in TP_LEVELS)

TEXTURE_GROUPS: dict[str, tuple[str, ...]] = {
    "Roughness": ("Ra", "Rq", "Rp", "Rv", "Rz", "Rt", "Rsk", "Rku", "RSm", "Rc"),
    "Bearing curve": ("Rk", "Rpk", "Rvk", "Mr1", "Mr2", "bearing_b", "bearing_nu"),
    "Waviness": ("Wa", "Wq", "Wt"),
    "Primary profile": ("Pa", "Pq", "Pp", "Pv", "Pt", "Psk", "Pku", "PSm", "Pc"),
    "GOST 2789": ("Rz_GOST", "Rmax_GOST", "Sm_GOST", "S_GOST", *_TP_NAMES),
}
"""The names of the parameters under each heading, in the order in which they are shown."""

_PERCENTAGES = ("Mr1", "Mr2", *_TP_NAMES)
_DIMENSIONLESS = ("Rsk", "Rku", "Psk", "Pku", "bearing_b", "bearing_nu")


def _unit(name: str) -> str:
    if name in _PERCENTAGES:
        return "%"
    if name in _DIMENSIONLESS:
        return ""
    return "µm"


TEXTURE_PARAMETERS: Mapping[str, str] = MappingProxyType(
    {name: _unit(name) for names in TEXTURE_GROUPS.values() for name in names}
)
"""The unit of every parameter that `measure_texture` gives, by the parameter's name. A pure number has ""."""


def height_parameters(letter: str, lengths: FloatArray) -> dict[str, float]:
    """Returns the height parameters of a profile, named with its `letter`: Ra, Rq and so on for "R".

    Each row of `lengths` is a sampling length. As in ISO 4287, each parameter is found in every row, about the common
    mean line, and then averaged. Only the total height is over all rows. Skewness and kurtosis are left out if a row is
    all zeros.
    """
    points = lengths.shape[1]
    squares = lengths * lengths
    mean_squares = squares.mean(axis=1)
    peak_heights = lengths.max(axis=1)
    valley_depths = 0 - lengths.min(axis=1)  # a bare minus would give a flat profile a depth of −0
    by_suffix = {
        "a": np.abs(lengths).mean(axis=1),
        "q": np.sqrt(mean_squares),
        "p": peak_heights,
        "v": valley_depths,
        "z": peak_heights + valley_depths,
    }
    if mean_squares.all():
        mean_cubes = np.einsum("ij,ij->i", squares, lengths) / points
        mean_fourth_powers = np.einsum("ij,ij->i", squares, squares) / points
        by_suffix["sk"] = mean_cubes / mean_squares**1.5
        by_suffix["ku"] = mean_fourth_powers / mean_squares**2
    by_suffix["t"] = peak_heights.max() + valley_depths.max()
    return {letter + suffix: float(values.mean()) for suffix, values in by_suffix.items()}


def primary_parameters(profile: FloatArray, spacing_um: float) -> dict[str, float]:
    """Returns the parameters of the primary profile, whose one sampling length is the whole trace."""
    parameters = height_parameters("P", profile[np.newaxis])
    excursions = find_excursions(profile, parameters["Pz"])
    if len(excursions.widths):
        parameters["PSm"] = float(excursions.widths.mean()) * spacing_um
        parameters["Pc"] = float(excursions.heights.mean())
    return parameters


def roughness_parameters(lengths: FloatArray, spacing_um: float) -> dict[str, float | None]:
    """Returns the parameters of a roughness profile by ISO 4287 and GOST 2789. Each row is a sampling length.

    One that the profile does not define is None, or is left out.
    """
    heights = height_parameters("R", lengths)
    profile = lengths.ravel()
    excursions = find_excursions(profile, heights["Rz"])
    summit_spacing = local_peak_spacing(profile, heights["Rz"])
    sampling_lengths, points_per_length = lengths.shape
    parameters = {
        **heights,
        **bearing_ratios(lengths),
        "Rz_GOST": excursions.ten_point_height(sampling_lengths, points_per_length),
        "Rmax_GOST": float(np.ptp(lengths, axis=1).max()),
        "S_GOST": None if summit_spacing is None else summit_spacing * spacing_um,
    }
    if len(excursions.widths):
        mean_width_um = float(excursions.widths.mean()) * spacing_um
        parameters["RSm"] = mean_width_um
        parameters["Sm_GOST"] = mean_width_um
        parameters["Rc"] = float(excursions.heights.mean())
    return parameters
