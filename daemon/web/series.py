"""What the page draws, as JSON (docs/web.md)."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...analysis import measure_texture
from ...analysis.signals.thinning import outline
from ...core.records import Measurement, Samples, Trace, iso_time
from ...drivers.box.stylus import StylusSettings
from ...drivers.channels import ChannelSettings, values_of
from ..config.parameters import ParameterSettings
from ..monitor.forecasting.interface import Curve
from ..monitor.parameters.tracker import ParameterTracker

_EARLIER_RUNS = 8
"""More grey lines than this would hide the present run."""

_SIGNAL_POINTS = 400
_PROFILE_POINTS = 2000
"""About as many points as each chart is wide in pixels."""

_PROFILE_FIGURES = "Ra", "Rq", "Rz", "Rt"


def run_series(
    settings: ParameterSettings, shown: Sequence[Measurement], tracker: ParameterTracker | None
) -> dict[str, Any]:
    """A parameter's chart. What came before `shown` is what its model remembers, also after a restart or an import."""
    present, earlier = tracker.remembered_runs() if tracker else (Curve([], []), [])
    first_shown = min((at.usage for at in shown if not at.flag), default=math.inf)
    count_before = sum(usage < first_shown for usage in present.usages)
    return {
        "measurements": {
            "usage": [at.usage for at in shown],
            "value": [at.value for at in shown],
            "flag": [at.flag for at in shown],
        },
        "remembered": _curve_json(Curve(present.usages[:count_before], present.values[:count_before])),
        "earlier": [_curve_json(run) for run in earlier[-_EARLIER_RUNS:]],
    }


def signal_series(blocks: Sequence[Samples], channels: Mapping[str, ChannelSettings]) -> dict[str, Any]:
    """A channel's chart. Seconds count back from the last sample, and a gap is a null."""
    if not blocks:
        return {"seconds": [], "value": []}
    last = blocks[-1]
    codes = np.concatenate([block.codes for block in blocks])
    drawn = outline(codes, _SIGNAL_POINTS)
    values = values_of(replace(last, codes=codes[drawn]), channels)  # only those that are drawn are calibrated

    block_ends = np.cumsum([len(block.codes) for block in blocks])
    is_broken = [(one.stream, one.end) != (other.stream, other.first) for one, other in itertools.pairwise(blocks)]
    breaks = np.unique(np.searchsorted(drawn, block_ends[:-1][np.array(is_broken, bool)]))

    # The time of a point lies between those of its block's first and last sample.
    edges = np.column_stack([np.append(0, block_ends[:-1]), block_ends - 1]).ravel()
    edges_ns = [time_ns - last.last_ns for block in blocks for time_ns in (block.time_ns, block.last_ns)]
    seconds = np.interp(np.insert(drawn, breaks, drawn[breaks - 1]), edges, edges_ns) / 1e9
    return {"seconds": _listed(seconds), "value": _listed(np.insert(values, breaks, math.nan))}


def profile_series(trace: Trace, stylus: StylusSettings, cutoff_mm: float | None) -> dict[str, Any]:
    """The roughness profile, or the bare heights of a trace that has none."""
    heights_um = stylus.heights_um(trace)
    step_mm = trace.step_um / 1000
    try:
        texture = measure_texture(heights_um, step_mm, cutoff_mm)
    except ValueError:
        figures = {}
        cutoff_mm = None
    else:
        figures = {name: texture.parameters[name] for name in _PROFILE_FIGURES}
        heights_um = texture.roughness_um[texture.evaluated]
        step_mm = texture.spacing_mm
        cutoff_mm = texture.cutoff_mm
    drawn = outline(heights_um, _PROFILE_POINTS)
    return {
        "time": iso_time(trace.time_ns),
        "cutoff_mm": cutoff_mm,
        "figures": figures,
        "position_mm": _listed(step_mm * drawn),
        "height_um": _listed(heights_um[drawn]),
    }


def _curve_json(curve: Curve) -> dict[str, Any]:
    return {"usage": _listed(curve.usages), "value": _listed(curve.values)}


def _listed(numbers: ArrayLike) -> list[float | None]:
    """Numbers for JSON, to seven digits, with null for what is not finite."""
    return [float(f"{each:.7g}") if math.isfinite(each) else None for each in np.asarray(numbers, float).tolist()]
