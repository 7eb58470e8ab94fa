"""A program held against the stand's limits, and how long it will take."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, suggest
from ...drivers.tmcl.settings import AxisSettings
from ..config.model import Config
from ..config.stand import StandSettings
from .programs import Program, Step

_SETTLING_S = 0.25
_SHORTEST_LOAD_PERIOD_S = 0.5
_QUICKEST_STROKE_S = 0.02
_SHORTEST_STROKE_STEPS = 10
_HEADROOM = 0.95
_POINTS = 4001


@dataclass(frozen=True)
class DryRun:
    """The longest that it can take. None if only a measured condition ends some step."""

    duration_s: float | None
    distance_mm: float | None
    steps_s: tuple[float | None, ...]


class _Way(NamedTuple):
    """Of the slide in one step. Places are counted from where the step begins."""

    seconds: float
    distance_mm: float
    lowest_mm: float
    highest_mm: float
    end_mm: float


def move_s(distance_mm: float, speed_mm_s: float, axis: AxisSettings) -> float:
    """From rest to rest."""
    speed = min(speed_mm_s, axis.max_speed_mm_s, math.sqrt(abs(distance_mm) * axis.acceleration_mm_s2))
    return abs(distance_mm) / speed + speed / axis.acceleration_mm_s2 if speed else 0


def dry_run(program: Program, config: Config, start_mm: float = 0) -> DryRun:
    """`start_mm` is where the slide stands."""
    _, controller = config.controller()
    slide, press, stand = controller.slide, controller.press, config.stand or StandSettings()
    ways, at_mm, load_n, between_s = [], start_mm, 0.0, 0.0
    for number, step in enumerate(program.steps, 1):
        ways.append(way := _way(step, slide))
        flaw = _flaw_of_slide(step, slide, at_mm, way) or _flaw_of_load(step, press, stand)
        if step.until.channel and step.until.channel not in config.channels:
            flaw = f'there is no channel "{step.until.channel}"; {suggest(step.until.channel, config.channels)}'
        if flaw:
            raise InputError(f"step {number}: {flaw}")
        first_n, last_n = step.load_n.at([0, way.seconds if way.seconds < math.inf else 0], step.until.time_s or 1)
        between_s += _loading_s(first_n - load_n, press, stand)
        at_mm, load_n = at_mm + way.end_mm, last_n
    between_s += _loading_s(load_n, press, stand) + (move_s(at_mm - start_mm, math.inf, slide) if slide.lead_mm else 0)
    totals = between_s + sum(way.seconds for way in ways), sum(way.distance_mm for way in ways)
    return DryRun(_finite(totals[0]), _finite(totals[1]), tuple(_finite(way.seconds) for way in ways))


def _finite(value: float) -> float | None:
    return float(value) if value < math.inf else None


def _loading_s(change_n: float, press: AxisSettings | None, stand: StandSettings) -> float:
    if not (press and stand.stiffness_n_mm and change_n):
        return 0
    return _SETTLING_S + move_s(change_n / stand.stiffness_n_mm, math.inf, press)


def _way(step: Step, slide: AxisSettings) -> _Way:
    """One cycle of the speed is followed closely, and then repeated."""
    speed = step.speed_mm_s
    if not speed.highest:
        return _Way(step.longest_s, 0, 0, 0, 0)
    if speed.stroke_mm:
        times = np.arange(3) * max(move_s(speed.stroke_mm, speed.highest, slide), _QUICKEST_STROKE_S)
        places, distances = np.array([0, speed.stroke_mm, 0]), np.arange(3) * speed.stroke_mm
    else:
        times = np.linspace(0, (step.until.time_s if speed.ramp else speed.period_s) or 1, _POINTS)
        moves = speed.at((times[1:] + times[:-1]) / 2, times[-1]) * np.diff(times)
        places, distances = (np.append(0, np.cumsum(each)) for each in (moves, np.abs(moves)))
    seconds, drift = step.longest_s, 0 if abs(places[-1]) < 1e-9 * distances[-1] else float(places[-1])
    if step.farthest_mm < math.inf:
        cycles, rest_mm = divmod(step.farthest_mm, distances[-1])
        seconds = min(seconds, cycles * times[-1] + float(np.interp(rest_mm, distances, times)))
    if seconds == math.inf:
        ends = (math.copysign(math.inf, drift) if drift else 0), places.min(), places.max()
        return _Way(seconds, seconds, min(ends), max(ends), 0)
    cycles, rest_s = divmod(seconds, times[-1])
    last = cycles * drift + np.append(places[times < rest_s], np.interp(rest_s, times, places))
    seen = np.concatenate([places, places + (cycles - 1) * drift, last]) if cycles else last
    distance_mm = cycles * distances[-1] + float(np.interp(rest_s, times, distances))
    return _Way(seconds, distance_mm, seen.min(), seen.max(), last[-1])


def _flaw_of_slide(step: Step, slide: AxisSettings, at_mm: float, way: _Way) -> str | None:
    speed, (lowest, highest) = step.speed_mm_s, slide.travel_mm or (-math.inf, math.inf)
    step_mm = abs(slide.mm_per_step)
    if speed.highest > slide.max_speed_mm_s:
        return f"the speed reaches {speed.highest:g} mm/s, over the slide's max_speed_mm_s of {slide.max_speed_mm_s:g}"
    if 0 < speed.highest < step_mm:
        return f"the slide cannot go slower than a microstep a second, {step_mm:.3g} mm/s"
    if (speed.stroke_mm or math.inf) < (least_mm := _SHORTEST_STROKE_STEPS * step_mm):
        return f"a stroke needs at least {_SHORTEST_STROKE_STEPS} microsteps, {least_mm:.3g} mm"
    if (needed := abs(speed.slope(0, step.until.time_s or 1))) > slide.acceleration_mm_s2:
        return f"the speed changes by {needed:.4g} mm/s², over the slide's acceleration_mm_s2"
    braking_mm = 0 if speed.stroke_mm else speed.highest**2 / (2 * slide.acceleration_mm_s2)
    for reach_mm in (way.lowest_mm, way.highest_mm):
        if reach_mm and not lowest <= (place := at_mm + reach_mm + math.copysign(braking_mm, reach_mm)) <= highest:
            return f"the slide would go from {at_mm:.4g} to {place:.4g} mm; its travel_mm is {lowest:g} to {highest:g}"
    return None


def _flaw_of_load(step: Step, press: AxisSettings | None, stand: StandSettings) -> str | None:
    load, highest_n = step.load_n, step.load_n.extremes[1]
    if not highest_n:
        return None
    if not (press and stand.max_load_n and stand.stiffness_n_mm):
        return "there is a load, but the config has no press"
    if highest_n > _HEADROOM * stand.max_load_n:
        return f"the load reaches {highest_n:g} N; keep it under {_HEADROOM:.0%} of max_load_n, {stand.max_load_n:g}"
    if highest_n < stand.touch_n:
        return f"the load stays under {stand.touch_n:g} N, the least that is held; lower unloaded_n"
    if (load.period_s or load.each_s or math.inf) < _SHORTEST_LOAD_PERIOD_S:
        return f"the load cannot follow a period or a level of under {_SHORTEST_LOAD_PERIOD_S} s"
    if (needed := abs(load.slope(0, step.until.time_s or 1)) / stand.stiffness_n_mm) > press.max_speed_mm_s:
        return f"the load needs the press to make {needed:.3g} mm/s, over its max_speed_mm_s"
    return None
