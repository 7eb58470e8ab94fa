"""The trackers of all of a config's parameters, each going on from what was stored of it."""

from collections.abc import Mapping
from typing import NamedTuple

from ...config.model import Config
from ...config.parameters import Source
from ..alerts.registry import AlertRegistry
from .series import SeriesState, match_series
from .tracker import ModelCache, ParameterTracker


class Trackers(NamedTuple):
    """What `make_trackers` gives."""

    by_name: dict[str, ParameterTracker]
    former_names: dict[str, str]
    """For each parameter that goes on from a stored series, the name under which that was stored."""


def make_trackers(
    config: Config,
    sources: Mapping[str, Source],
    series: SeriesState,
    caches: Mapping[str, ModelCache],
    alerts: AlertRegistry,
    timed: bool,
) -> Trackers:
    """Fits `series` to the config. `caches` are by the ids of the series, and any of them may be missing."""
    former_names = match_series(config, sources, series)
    trackers = {
        name: ParameterTracker(name, config.parameters[name], each, caches.get(each.id), alerts, timed)
        for name, each in series.by_name.items()
    }
    return Trackers(trackers, former_names)


def caches_of(trackers: Mapping[str, ParameterTracker]) -> dict[str, ModelCache]:
    """The trackers' caches, as `make_trackers` takes them."""
    return {tracker.series.id: tracker.cache for tracker in trackers.values()}
