"""The texture of an exported trace, as JSON and as text with a drawing."""

from typing import Any

import numpy as np

from ...analysis import TEXTURE_PARAMETERS, Texture
from ...analysis.arrays import FloatArray
from ...reports.summaries.texture import TextureSummary

_DRAWING_LINES = 12
"""The height of the drawing. More would show finer detail, and push the parameters off the screen."""

_LEAST_DRAWING_COLUMNS = 20
"""In a narrower terminal the drawing wraps, as fewer columns would show nothing of the profile."""

_AXIS_COLUMNS = 12
"""Room for a label such as "-0.0123 µm ┤"."""

_PARAMETER_COLUMNS = 21
"""Room for a parameter's name, value and unit."""

_HALF_BLOCKS = " ▀▄█"
"""A character by which halves of it are filled: 1 for the upper, plus 2 for the lower."""


class TextureReport(TextureSummary):
    """The texture of a trace, with the views of it that `dopusk profile` prints."""

    def as_json(self) -> dict[str, Any]:
        texture = self.texture
        return {
            **texture.parameters,
            "convention": self.standard,
            "cutoff_mm": texture.cutoff_mm,
            "sampling_lengths": texture.sampling_lengths,
            "spacing_mm": texture.spacing_mm,
            "points": len(texture.primary_um),
            "units": dict(TEXTURE_PARAMETERS),
            "notes": self.notes,
            "warnings": texture.warnings,
        }

    def as_text(self, width: int) -> str:
        """Gives the method, a drawing of the profile and the parameters, for a terminal of so many columns."""
        drawing_columns = max(width - _AXIS_COLUMNS - 1, _LEAST_DRAWING_COLUMNS)
        lines = [self.method(), "", *_drawing(self.texture, drawing_columns)]
        per_line = max(width // (_PARAMETER_COLUMNS + 1), 1)
        for group, values in self.groups().items():
            lines += ["", group]
            items = [f"{name} {value}".ljust(_PARAMETER_COLUMNS) for name, value in values.items()]
            for first in range(0, len(items), per_line):
                lines.append("  " + " ".join(items[first : first + per_line]).rstrip())
        return "\n".join(lines)


def _drawing(texture: Texture, columns: int) -> list[str]:
    """Draws the evaluated roughness profile in characters, with its extremes and its ends labelled."""
    heights_um = texture.roughness_um[texture.evaluated]
    filled = _filled_halves(heights_um, columns)
    block_indices = filled[::2] + 2 * filled[1::2]
    labels = {0: f"{heights_um.max():.3g} µm ┤", _DRAWING_LINES - 1: f"{heights_um.min():.3g} µm ┤"}
    lines = []
    for line_index, indices in enumerate(block_indices):
        axis = labels.get(line_index, "│").rjust(_AXIS_COLUMNS)
        lines.append(axis + "".join(_HALF_BLOCKS[index] for index in indices).rstrip())

    start = f"{texture.evaluated.start * texture.spacing_mm:.3g} mm"
    end = f"{texture.evaluated.stop * texture.spacing_mm:.3g} mm"
    lines.append(" " * _AXIS_COLUMNS + start + end.rjust(columns - len(start)))
    return lines


def _filled_halves(heights: FloatArray, columns: int) -> np.ndarray:
    """Says for each half line, from the top, and each column whether the profile passes through it.

    A column stands for a segment of the profile, and is filled from that segment's highest point to its lowest.
    """
    half_lines = 2 * _DRAWING_LINES
    span = heights.max() - heights.min()
    depths = np.round((heights.max() - heights) / (span or 1) * (half_lines - 1))
    segment_starts = np.arange(columns) * len(depths) // columns
    shallowest = np.minimum.reduceat(depths, segment_starts)
    deepest = np.maximum.reduceat(depths, segment_starts)
    half_line_depths = np.arange(half_lines)[:, None]
    return (shallowest <= half_line_depths) & (half_line_depths <= deepest)
