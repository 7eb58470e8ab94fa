"""Shows the stand's status and its progress in the terminal."""

import contextlib
import sys
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from .printing import print_json, print_table

if TYPE_CHECKING:
    from .stand_client import OnProgress

_LOG_EVERY_S = 30
"""Without a terminal, progress is a new line this often: a sign of life that does not flood a log."""


def print_status(status: Mapping[str, Any], as_json: bool) -> None:
    """Prints the stand's state, its axes, its sensors, any load that is held and any program that runs."""
    if as_json:
        print_json(status)
        return
    trouble = status["fault"] or status["problem"]
    print(f"{status['state']}: {trouble}" if trouble else status["state"])
    if status["axes"]:
        rows = [_axis_row(name, axis) for name, axis in status["axes"].items()]
        print_table(["axis", "mm", "encoder", "mm/s", "switch"], rows)
    for name, value in status["sensors"].items():
        print(name, "has no reading" if value is None else _reading(value))
    load = status.get("load") or {}
    if held_n := load.get("held_n"):
        print(f"A load of {held_n:.4g} N is held, as a jog asked. `dopusk stand unload` takes it off.")
    if status["state"] == "moving" and status["motion"]["command"] == "run":
        print(_progress_line(status))


@contextlib.contextmanager
def show_progress() -> Iterator["OnProgress"]:
    """Gives a callback that shows a program's progress on standard error.

    In a terminal that is one line which is kept up to date, and otherwise a new line now and then.
    """
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    logged_at_s = 0.0

    def show(status: Mapping[str, Any]) -> None:
        nonlocal logged_at_s
        elapsed_s = status["motion"].get("elapsed_s", 0)
        if sys.stderr.isatty():
            live_line.update(Text(_progress_line(status)))
        elif elapsed_s >= logged_at_s + _LOG_EVERY_S:
            logged_at_s = elapsed_s
            print(_progress_line(status), file=sys.stderr, flush=True)

    with Live(console=Console(stderr=True), transient=True, redirect_stdout=False) as live_line:
        yield show


def clock_time(seconds: float) -> str:
    """A length of time as hours, minutes and seconds, such as 0:12:05."""
    return str(timedelta(seconds=round(seconds)))


def _axis_row(name: str, axis: Mapping[str, Any]) -> list[str]:
    figures = [f"{axis[key]:.4f}" for key in ("position_mm", "encoder_mm", "speed_mm_s")]
    return [name, *figures, axis["switch"] or ""]


def _reading(value: float) -> str:
    """A sensor's value. It is rounded first, so that a zero with a rounding error does not show as 1e-17."""
    return f"{round(value, 9):.4g}"


def _progress_line(status: Mapping[str, Any]) -> str:
    motion = status["motion"]
    elapsed = clock_time(motion["elapsed_s"])
    if motion["duration_s"]:
        elapsed += f" of {clock_time(motion['duration_s'])}"
    pieces = [f"step {motion['step']}/{motion['steps']}", elapsed, f"{motion['distance_mm']:.0f} mm"]
    pieces += [f"{name} {_reading(value)}" for name, value in status["sensors"].items() if value is not None]
    return ", ".join(pieces)
