"""What a seed asks of the stand, and what it does to it."""

import random
from dataclasses import dataclass, field

MAX_LOAD_N = 250
FAULTS = "link", "box", "both_hang", "restart", "stall", "extra_load", "kill"
VIRTUAL_FAULTS = "journal", "hold_up"
"""These need a hand inside the daemon."""

_FAULTLESS_SHARE = 0.2
_PAUSES_S = 0, 0.002, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.9


@dataclass(frozen=True)
class Action:
    """A request or a fault, and the time until the next. A pause of None lasts until the stand has come to rest."""

    kind: str
    pause_s: float | None
    keys: dict = field(default_factory=dict)


def script_of(seed, faults):
    """The actions of one seed: two or three motions, each with random stops, requests and faults on its way."""
    draw = random.Random(seed)
    if draw.random() < _FAULTLESS_SHARE:
        faults = ()
    actions = []
    for _ in range(draw.choice([2, 2, 2, 3])):
        actions.append(_motion(draw))
        for _ in range(draw.choice([0, 1, 1, 2, 2, 3])):
            actions += _interference(draw, faults)
        actions.append(Action("nothing", None))
        if draw.random() < 0.7:
            actions.append(Action("repair", draw.choice([0, 0.3])))
        if draw.random() < 0.7:
            actions.append(Action("reset", None))
    return actions


def _pause(draw):
    return draw.choice(_PAUSES_S) * draw.uniform(0.8, 1.2)


def _motion(draw):
    kind = draw.choices(["run", "press", "slide", "home", "unload"], [8, 8, 1, 1, 2])[0]
    if kind == "run":
        until = {"time_s": draw.choice([0.1, 0.5])}
        step = {"speed_mm_s": draw.choice([-40, 40]), "load_n": draw.choice([60, 150, 220]), "until": until}
        return Action("run", _pause(draw) + draw.choice([0, 0.3]), {"program": {"steps": [step]}})
    if kind == "press":
        by_mm = draw.choice([-0.3, 0.1, 0.22, 0.4, 0.5, 0.5, 0.9, 0.9, 1.5])
        return Action("jog", _pause(draw), {"axis": "press", "by_mm": by_mm, "speed_mm_s": draw.choice([2, 4])})
    if kind == "slide":
        return Action("jog", _pause(draw), {"axis": "slide", "by_mm": draw.choice([-15, 15])})
    return Action(kind, _pause(draw))


def _interference(draw, faults):
    kind = draw.choice(["stop", "stop", "two_stops", "two_stops", "reset", "motion", "shut_down", "repair", *faults])
    if kind == "two_stops":
        return [Action("stop", draw.choice([0, 0.02, 0.15, 0.3])), Action("stop", _pause(draw))]
    if kind == "motion":
        return [_motion(draw)]
    choices = {
        "link": {"how": draw.choice(["unplugged", "hung", "mute"])},
        "box": {"how": draw.choice(["silent", "frozen"])},
        "stall": {"motor": draw.choice([0, 1])},
        "extra_load": {"load_n": draw.choice([80, 600])},
    }
    return [Action(kind, _pause(draw), choices.get(kind, {}))]
