"""The texture of an exported trace, as JSON and as text."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analysis import TEXTURE_PARAMETERS, Texture
from ...analysis.texture.parameters import TEXTURE_GROUPS

_CONVENTIONS = {
    "iso4287": ("ISO 4287", "heights are averaged over the sampling lengths"),
    "iso21920": ("ISO 21920", "Ra, Rq, Rsk and Rku are over the whole evaluation length"),
}
_ROWS = 12
_LABEL = 12  # columns


@dataclass(frozen=True)
class TextureReport:
    texture: Texture
    notes: tuple[str, ...]

    def as_json(self) -> dict[str, Any]:
        texture = self.texture
        return {
            **texture.parameters,
            "convention": _CONVENTIONS[texture.convention][0],
            "cutoff_mm": texture.cutoff_mm,
            "sampling_lengths": texture.sampling_lengths,
            "spacing_mm": texture.spacing_mm,
            "points": len(texture.primary_um),
            "units": dict(TEXTURE_PARAMETERS),
            "notes": self.notes,
            "warnings": texture.warnings,
        }

    def method(self) -> str:
        name, meaning = _CONVENTIONS[self.texture.convention]
        return f"{name}: {self.texture.sampling_lengths} × {self.texture.cutoff_mm:g} mm, Gaussian filter; {meaning}."

    def groups(self) -> dict[str, list[str]]:
        """The parameters with their units, as `Ra 0.2599 µm`. A group that is wholly undefined is left out."""
        found = self.texture.parameters
        return {
            group: [f"{name} {_figure(found[name], TEXTURE_PARAMETERS[name])}" for name in names]
            for group, names in TEXTURE_GROUPS.items()
            if any(found[name] is not None for name in names)
        }

    def as_text(self, width: int) -> str:
        lines = [self.method(), "", *self._drawing(max(width - _LABEL - 1, 20))]
        across = max(width // 22, 1)
        for group, items in self.groups().items():
            rows = (items[at : at + across] for at in range(0, len(items), across))
            lines += ["", group, *("  " + " ".join(item.ljust(21) for item in row).rstrip() for row in rows)]
        return "\n".join(lines)

    def _drawing(self, width: int) -> list[str]:
        """The evaluated roughness profile. Each column spans the heights of its stretch, in half characters."""
        texture = self.texture
        heights = texture.roughness_um[texture.evaluated]
        top, bottom = heights.max(), heights.min()
        levels = np.round((top - heights) / (top - bottom or 1) * (2 * _ROWS - 1))
        starts = np.arange(width) * len(levels) // width
        halves = np.arange(2 * _ROWS)[:, None]
        inked = (np.minimum.reduceat(levels, starts) <= halves) & (halves <= np.maximum.reduceat(levels, starts))
        labels = {0: f"{top:.3g} µm ┤", _ROWS - 1: f"{bottom:.3g} µm ┤"}
        lines = [
            labels.get(row, "│").rjust(_LABEL) + "".join(" ▀▄█"[cell] for cell in cells).rstrip()
            for row, cells in enumerate(inked[::2] + 2 * inked[1::2])
        ]
        first, last = (f"{at * texture.spacing_mm:.3g} mm" for at in (texture.evaluated.start, texture.evaluated.stop))
        return [*lines, " " * _LABEL + first + last.rjust(width - len(first))]


def _figure(value: float | None, unit: str) -> str:
    if value is None:
        return "—"
    places = 3 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:z.{min(max(places, 0), 5)}f} {unit}".rstrip()
