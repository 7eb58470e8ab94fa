"""The page of a trace: its profiles, its bearing curve and its texture parameters."""

from collections.abc import Iterator

import numpy as np

from ..analysis import Texture
from ..analysis.arrays import FloatArray
from ..analysis.signals.thinning import outline
from .blocks import Block, Fact, Facts, Heading
from .chart import Chart
from .summaries.texture import TextureSummary
from .theme import DASHES

_MOST_MARKED_EDGES = 29
"""With more edges of sampling lengths, their marks would hide the profile, so only the two ends are marked."""

_BEARING_POINTS = 1001
"""One for each 0.1 % of material ratio, since the curve is steep at its ends."""


def texture_blocks(report: TextureSummary) -> Iterator[Block]:
    """Makes the charts of a trace, and a section for each group of its parameters."""
    texture = report.texture
    has_waviness = texture.parameters["Wt"] is not None
    if has_waviness:
        primary = _profile_chart(texture, "Primary profile and waviness")
        _add_profile(primary, texture, "primary", texture.primary_um)
        _add_profile(primary, texture, "waviness", texture.waviness_um, line_width=2)
        yield primary
    roughness = _profile_chart(texture, "Roughness profile, with the sampling lengths")
    _add_profile(roughness, texture, "roughness", texture.roughness_um)
    yield roughness
    yield _bearing_chart(texture)
    for group, values in report.groups().items():
        yield Heading(group)
        yield Facts([Fact(name, value) for name, value in values.items()])


def _profile_chart(texture: Texture, title: str) -> Chart:
    """Begins a chart along the trace, with the edges of the sampling lengths marked."""
    chart = Chart(title, "position, mm", "height, µm")
    edges = np.linspace(texture.evaluated.start, texture.evaluated.stop, texture.sampling_lengths + 1)
    if len(edges) > _MOST_MARKED_EDGES:
        edges = edges[[0, -1]]
    for edge in edges:
        chart.add_mark(edge * texture.spacing_mm)
    return chart


def _add_profile(chart: Chart, texture: Texture, name: str, heights_um: FloatArray, line_width: int = 1) -> None:
    kept = outline(heights_um)
    chart.add_scatter(x=kept * texture.spacing_mm, y=heights_um[kept], name=name, mode="lines", line_width=line_width)


def _bearing_chart(texture: Texture) -> Chart:
    """Draws the bearing curve, with the lines from which Rk, Rpk and Rvk are read."""
    curve = texture.bearing
    values = texture.parameters
    chart = Chart("Bearing curve", "material ratio, %", "height, µm")
    ratios = np.linspace(0, 1, _BEARING_POINTS)
    chart.add_scatter(x=100 * ratios, y=curve.height_um(ratios), name="bearing curve")

    top = curve.core_top_um
    bottom = curve.core_bottom_um
    top_of_core = [(0, top), (values["Mr1"], top)]
    slope_of_core = [(0, top), (100, bottom)]
    bottom_of_core = [(values["Mr2"], bottom), (100, bottom)]
    pen_up = (None, None)
    lines = {
        "Rk": [*top_of_core, pen_up, *slope_of_core, pen_up, *bottom_of_core],
        "Rpk": [(0, top + (values["Rpk"] or 0)), (values["Mr1"], top)],
        "Rvk": [(values["Mr2"], bottom), (100, bottom - (values["Rvk"] or 0))],
    }
    for (name, points), dash in zip(lines.items(), DASHES[1:], strict=False):
        x, y = zip(*points, strict=True)
        chart.add_scatter(x=x, y=y, name=f"{name} {values[name]:.3g} µm", mode="lines", line_dash=dash)
    return chart
