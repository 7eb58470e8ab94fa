"""A trace's profiles and bearing curve as a page."""

from collections.abc import Iterator

import numpy as np
from plotly.graph_objects import Figure

from ..analysis import Texture
from ..analysis.signals.thinning import outline
from ..analysis.tolerance import FloatArray
from .figures import add_mark, figure
from .page import Block, Heading
from .summaries.texture import TextureReport
from .theme import DASHES


def _profiles(texture: Texture, title: str, **profiles: FloatArray) -> Figure:
    drawn = figure(title, "position, mm", "height, µm")
    for name, heights in profiles.items():
        shown = outline(heights)
        width = 2 if name == "waviness" else 1
        drawn.add_scatter(x=shown * texture.spacing_mm, y=heights[shown], name=name, mode="lines", line_width=width)
    edges = np.linspace(texture.evaluated.start, texture.evaluated.stop, texture.sampling_lengths + 1)
    for edge in edges if len(edges) < 30 else edges[[0, -1]]:
        add_mark(drawn, edge * texture.spacing_mm)
    return drawn


def _bearing(texture: Texture) -> Figure:
    curve, found = texture.bearing, texture.parameters
    top, bottom = curve.core_top_um, curve.core_bottom_um
    drawn = figure("Bearing curve", "material ratio, %", "height, µm")
    ratios = np.linspace(0, 1, 1001)
    drawn.add_scatter(x=100 * ratios, y=curve.height_um(ratios), name="bearing curve")
    lines = {
        "Rk": (
            [0, found["Mr1"], None, 0, 100, None, found["Mr2"], 100],
            [top, top, None, top, bottom, None, bottom, bottom],
        )
    }
    lines["Rpk"] = [0, found["Mr1"]], [top + (found["Rpk"] or 0), top]
    lines["Rvk"] = [found["Mr2"], 100], [bottom, bottom - (found["Rvk"] or 0)]
    for (name, (x, y)), dash in zip(lines.items(), DASHES[1:], strict=False):
        drawn.add_scatter(x=x, y=y, name=f"{name} {found[name]:.3g} µm", mode="lines", line_dash=dash)
    return drawn


def texture_blocks(report: TextureReport) -> Iterator[Block]:
    texture = report.texture
    if texture.parameters["Wt"] is not None:
        yield _profiles(
            texture, "Primary profile and waviness", primary=texture.primary_um, waviness=texture.waviness_um
        )
    yield _profiles(texture, "Roughness profile, with the sampling lengths", roughness=texture.roughness_um)
    yield _bearing(texture)
    for group, items in report.groups().items():
        yield Heading(group)
        yield {name: value for name, _, value in (item.partition(" ") for item in items)}
