"""`dopusk cuts` finds the cuts in a recorded signal, to help in setting up [cuts]."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...core.errors import InputError, suggest
from ...protocols.tables.options import NO_OPTIONS, TableOptions
from ..options import Json, positive
from ..printing import print_json, print_table
from ..table_options import Rate, reads_tables

if TYPE_CHECKING:
    from ...protocols.signals import Recording

_Level = Annotated[float | None, typer.Option(callback=positive, help="As in [cuts]; by default, found unaided.")]


@dataclass(frozen=True)
class _FoundCut:
    """One cut, in seconds from the start of the recording. Its fields are the keys of the JSON."""

    cycle_s: tuple[float, float]
    """When the cut begins and ends."""

    steady_s: tuple[float, float]
    """When its steady part begins and ends."""

    whole: bool
    """Whether the recording holds all of it."""

    means: dict[str, float]
    """Each channel's mean over the steady part."""


@reads_tables
def cuts(
    file: Annotated[Path, typer.Argument(help="A signal: LabVIEW .lvm, WAV, or a table whose first column is time.")],
    channel: Annotated[str | None, typer.Option(help="Find them in this one; by default, the largest.")] = None,
    above: _Level = None,
    below: _Level = None,
    rate: Rate = None,
    form: TableOptions = NO_OPTIONS,
    as_json: Json = False,
) -> None:
    """Find the cuts in a recorded signal as the daemon would, and give each channel's mean over their steady parts."""
    from ..loaders.table_files import load_recording

    recording = load_recording(file, form, rate)
    channels = recording.channels
    channel = channel or max(channels, key=lambda name: channels[name].std())
    if channel not in channels:
        raise InputError(f'{file}: there is no channel "{channel}"; {suggest(channel, channels)}')
    if below and (not above or below > above):
        raise InputError("--below needs an --above that is at least as high")
    found = _find_cuts(recording, channel, above, below)

    if as_json:
        print_json({"channel": channel, "cuts": [asdict(cut) for cut in found]})
    elif found:
        print_table([f"cut in {channel}, s", "steady, s", *channels], [_row(cut) for cut in found])
    else:
        print(f"No cut was found in {channel}. If the signal does not begin idle, give a threshold with --above.")


def _find_cuts(recording: "Recording", channel: str, above: float | None, below: float | None) -> list[_FoundCut]:
    from ...analysis import CutRule, find_cuts

    def in_seconds(samples: slice) -> tuple[float, float]:
        return samples.start / recording.rate_hz, samples.stop / recording.rate_hz

    found = []
    for cut in find_cuts(recording.channels[channel], recording.rate_hz, CutRule(above, below)):
        means = {name: float(values[cut.steady].mean()) for name, values in recording.channels.items()}
        found.append(_FoundCut(in_seconds(cut.cycle), in_seconds(cut.steady), cut.whole, means))
    return found


def _row(cut: _FoundCut) -> list[str]:
    cycle = _interval(*cut.cycle_s)
    if not cut.whole:
        cycle += " (not whole)"
    return [cycle, _interval(*cut.steady_s), *(f"{mean:.6g}" for mean in cut.means.values())]


def _interval(start_s: float, end_s: float) -> str:
    return f"{start_s:.2f}–{end_s:.2f}"
