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
from ..monitor.parameters.tracker import WatchState

_EARLIER_RUNS = 8
_SIGNAL_POINTS, _PROFILE_POINTS = 400, 2000
_PROFILE_FIGURES = "Ra", "Rq", "Rz", "Rt"


def run_series(settings: ParameterSettings, shown: Sequence[Measurement], watch: WatchState | None) -> dict[str, Any]:
    """What came before `shown` is taken from the monitor, which also has it after a restart or an import."""

    def curve(usage: ArrayLike, values: ArrayLike) -> dict[str, Any]:
        return {"usage": _listed(usage), "value": _listed(np.exp(values) if settings.model == "power" else values)}

    run = watch and watch.life.run
    points = list(run.points) if run else []
    origin = run.origin if run and points else 0
    first = min((at.usage for at in shown if not at.flag), default=math.inf)
    before = [(point.usage, point.value + run.offset) for point in points if point.usage < first] if run else []
    earlier = []
    for past in watch.past[-_EARLIER_RUNS:] if watch else ():
        ages = np.array(past.ages)
        seen = ages <= past.seen_until
        earlier.append(curve(origin + ages[seen], np.array(past.values)[seen]))
    return {
        "measurements": {key: [getattr(at, key) for at in shown] for key in ("usage", "value", "flag")},
        "remembered": curve(*np.reshape(before, (-1, 2)).T),
        "earlier": earlier,
    }


def signal_series(blocks: Sequence[Samples], channels: Mapping[str, ChannelSettings]) -> dict[str, Any]:
    """Seconds count back from the last sample, and a gap is a null. Only the points that are drawn are calibrated."""
    if not blocks:
        return {"seconds": [], "value": []}
    last, codes = blocks[-1], np.concatenate([block.codes for block in blocks])
    places, ends = outline(codes, _SIGNAL_POINTS), np.cumsum([len(block.codes) for block in blocks])
    edges = np.column_stack([np.append(0, ends[:-1]), ends - 1]).ravel()
    edges_ns = [time_ns - last.last_ns for block in blocks for time_ns in (block.time_ns, block.last_ns)]
    values = values_of(replace(last, codes=codes[places]), channels)
    is_broken = [(one.stream, one.end) != (other.stream, other.first) for one, other in itertools.pairwise(blocks)]
    breaks = np.unique(np.searchsorted(places, ends[:-1][np.array(is_broken, bool)]))
    seconds = np.interp(np.insert(places, breaks, places[breaks - 1]), edges, edges_ns) / 1e9
    return {"seconds": _listed(seconds), "value": _listed(np.insert(values, breaks, math.nan))}


def profile_series(trace: Trace, stylus: StylusSettings, cutoff_mm: float | None) -> dict[str, Any]:
    """The roughness profile, or the bare heights of a trace that has none."""
    heights_um, step_mm = stylus.heights_um(trace), trace.step_um / 1000
    try:
        texture = measure_texture(heights_um, step_mm, cutoff_mm)
    except ValueError:
        figures, cutoff_mm = {}, None
    else:
        heights_um, step_mm, cutoff_mm = texture.roughness_um[texture.evaluated], texture.spacing_mm, texture.cutoff_mm
        figures = {name: texture.parameters[name] for name in _PROFILE_FIGURES}
    places = outline(heights_um, _PROFILE_POINTS)
    return {
        "time": iso_time(trace.time_ns),
        "cutoff_mm": cutoff_mm,
        "figures": figures,
        "position_mm": _listed(step_mm * places),
        "height_um": _listed(heights_um[places]),
    }


def _listed(numbers: ArrayLike) -> list[float | None]:
    return [float(f"{each:.7g}") if math.isfinite(each) else None for each in np.asarray(numbers, float).tolist()]
