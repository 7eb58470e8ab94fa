"""The texture parameters of a trace, in groups and with their units."""

import math
from dataclasses import dataclass

from ...analysis import TEXTURE_PARAMETERS, Texture
from ...analysis.texture.parameters import TEXTURE_GROUPS

_SIGNIFICANT_DIGITS = 4

_MOST_DECIMALS = 5
"""A value near zero gets fewer significant digits, in place of a long row of decimals."""

_STANDARD_NAMES = {"iso4287": "ISO 4287", "iso21920": "ISO 21920"}

_AVERAGING = {
    "iso4287": "heights are averaged over the sampling lengths",
    "iso21920": "Ra, Rq, Rsk and Rku are over the whole evaluation length",
}


@dataclass(frozen=True)
class TextureSummary:
    """The measured texture of a trace, ready to be shown."""

    texture: Texture

    notes: tuple[str, ...]
    """What was assumed in reading and filtering the trace."""

    @property
    def standard(self) -> str:
        return _STANDARD_NAMES[self.texture.convention]

    def method(self) -> str:
        """Says by which standard, and over which lengths, the texture was measured."""
        texture = self.texture
        lengths = f"{texture.sampling_lengths} × {texture.cutoff_mm:g} mm"
        return f"{self.standard}: {lengths}, Gaussian filter; {_AVERAGING[texture.convention]}."

    def groups(self) -> dict[str, dict[str, str]]:
        """Gives each group's values by name, as {"Ra": "0.2599 µm"}. A group that is wholly undefined is left out."""
        values = self.texture.parameters
        groups = {}
        for group, names in TEXTURE_GROUPS.items():
            if any(values[name] is not None for name in names):
                groups[group] = {name: _with_unit(values[name], TEXTURE_PARAMETERS[name]) for name in names}
        return groups


def _with_unit(value: float | None, unit: str) -> str:
    """Writes a value with no power of ten, and with no minus sign if it rounds to zero."""
    if value is None:
        return "—"
    decimals = 0
    if value:
        magnitude = math.floor(math.log10(abs(value)))
        decimals = min(max(_SIGNIFICANT_DIGITS - 1 - magnitude, 0), _MOST_DECIMALS)
    return f"{value:z.{decimals}f} {unit}".rstrip()
