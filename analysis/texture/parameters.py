"""The parameters of surface texture, from profiles that are already filtered."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from ..tolerance import FloatArray
from .bearing import TP_LEVELS, bearing_ratios
from .peaks import find_excursions, local_peak_spacing

_GROUPS = {
    "Roughness": "Ra Rq Rp Rv Rz Rt Rsk Rku RSm Rc",
    "Bearing curve": "Rk Rpk Rvk Mr1 Mr2 bearing_b bearing_nu",
    "Waviness": "Wa Wq Wt",
    "Primary profile": "Pa Pq Pp Pv Pt Psk Pku PSm Pc",
    "GOST 2789": "Rz_GOST Rmax_GOST Sm_GOST S_GOST " + " ".join(f"tp{level}_GOST" for level in TP_LEVELS),
}
TEXTURE_GROUPS = {group: tuple(names.split()) for group, names in _GROUPS.items()}


def _unit(name: str) -> str:
    if name.startswith(("Mr", "tp")):
        return "%"
    return "" if name.endswith(("sk", "ku")) or name.startswith("bearing") else "µm"


TEXTURE_PARAMETERS: Mapping[str, str] = MappingProxyType(
    {name: _unit(name) for names in TEXTURE_GROUPS.values() for name in names}
)


def height_parameters(letter: str, lengths: FloatArray) -> dict[str, float]:
    """Each is found in every row, about the common mean line, and averaged. Only the total height is over all rows."""
    squares = lengths * lengths
    variance = squares.mean(axis=1)
    peaks, valleys = lengths.max(axis=1), 0 - lengths.min(axis=1)
    each = {"a": np.abs(lengths).mean(axis=1), "q": np.sqrt(variance), "p": peaks, "v": valleys, "z": peaks + valleys}
    if variance.all():
        each["sk"] = np.einsum("ij,ij->i", squares, lengths) / lengths.shape[1] / variance**1.5
        each["ku"] = np.einsum("ij,ij->i", squares, squares) / lengths.shape[1] / variance**2
    each["t"] = peaks.max() + valleys.max()
    return {letter + name: float(values.mean()) for name, values in each.items()}


def primary_parameters(profile: FloatArray, spacing_um: float) -> dict[str, float]:
    """The whole trace is the one sampling length of the primary profile."""
    found = height_parameters("P", profile[None])
    excursions = find_excursions(profile, found["Pz"])
    if len(excursions.widths):
        found |= {"PSm": float(excursions.widths.mean()) * spacing_um, "Pc": float(excursions.heights.mean())}
    return found


def roughness_parameters(lengths: FloatArray, spacing_um: float) -> dict[str, float | None]:
    """By ISO 4287 and GOST 2789. Each row is a sampling length."""
    heights = height_parameters("R", lengths)
    excursions = find_excursions(lengths.ravel(), heights["Rz"])
    summits = local_peak_spacing(lengths.ravel(), heights["Rz"])
    found = {
        **heights,
        **bearing_ratios(lengths),
        "Rz_GOST": excursions.ten_point_height(*lengths.shape),
        "Rmax_GOST": float(np.ptp(lengths, axis=1).max()),
        "S_GOST": summits and summits * spacing_um,
    }
    if len(excursions.widths):
        found["RSm"] = found["Sm_GOST"] = float(excursions.widths.mean()) * spacing_um
        found["Rc"] = float(excursions.heights.mean())
    return found
