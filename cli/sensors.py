"""Commands for setting up a channel: its calibration, and the cuts in it."""

from pathlib import Path
from typing import Annotated

import typer

from ..core.errors import InputError, suggest
from .options import Json, positive, print_json, print_table
from .table_options import UNAIDED, Rate, TableOptions, reads_tables

_Level = Annotated[float | None, typer.Option(callback=positive, help="As in [cuts]; by default, found unaided.")]


@reads_tables
def calibrate(
    file: Annotated[Path, typer.Argument(help="A table of what the channel read beside the true value.")],
    reading: Annotated[str | None, typer.Option(metavar="COL", help="Its codes; by default the first column.")] = None,
    reference: Annotated[str | None, typer.Option(metavar="COL", help="The true values; by default the next.")] = None,
    degree: Annotated[int, typer.Option(min=1, max=7, help="Of the polynomial.")] = 1,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Fit a channel's calibration to reference points, show the residuals, and print the keys to paste."""
    from ..analysis import fit_calibration
    from .loaders.table_files import load_table

    table = load_table(file, form, list(filter(None, (reading, reference))))
    named = [table.index(name) for name in (reading, reference) if name]
    others = [at for at in range(len(table.columns)) if at not in named]
    if len(named) < 2 and len(table.columns) != 2:
        raise InputError(f"{file}: name two of the columns {', '.join(table.columns)} with --reading and --reference")
    places = [table.index(name) if name else others.pop(0) for name in (reading, reference)]
    lines, (readings, references) = table.numbers(places)
    try:
        fit = fit_calibration(readings, references, degree)
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    keys = {"scale": fit.coefficients[1], "offset": fit.coefficients[0]}
    keys = keys if degree == 1 else {"scale": 1, "offset": 0, "polynomial": list(fit.coefficients)}
    worst, dropped = max(map(abs, fit.residuals)), len(table.rows) - len(lines)
    points = list(zip(lines, readings.tolist(), references.tolist(), fit.residuals, strict=True))
    if as_json:
        rows = [dict(zip(("line", "reading", "reference", "residual"), point, strict=True)) for point in points]
        figures = {"residual_sd": fit.residual_sd, "largest_residual": worst, "dropped_rows": dropped}
        print_json({"config": keys, "coefficients": fit.coefficients, "points": rows, **figures})
        return
    rows = ([line, f"{read:.8g}", f"{true:.8g}", f"{residual:+.3g}"] for line, read, true, residual in points)
    print_table(["line", *(table.columns[at] for at in places), "residual"], rows)
    if dropped:
        print(f"{dropped} row(s) with a missing value are left out.")
    if fit.residual_sd is None:
        print("\nThe curve must pass through so few points. Add one more to see how good it is.")
    else:
        share = f", {100 * worst / span:.2g} % of the span" if (span := references.max() - references.min()) else ""
        print(f"\nResiduals: standard deviation {fit.residual_sd:.3g}, largest {worst:.3g}{share}.")
    print("\nFor the channel's table:", *(f"{key} = {value}" for key, value in keys.items()), sep="\n")


@reads_tables
def cuts(
    file: Annotated[Path, typer.Argument(help="A signal: LabVIEW .lvm, WAV, or a table whose first column is time.")],
    channel: Annotated[str | None, typer.Option(help="Find them in this one; by default, the largest.")] = None,
    above: _Level = None,
    below: _Level = None,
    rate: Rate = None,
    form: TableOptions = UNAIDED,
    as_json: Json = False,
) -> None:
    """Find the cuts in a recorded signal as the daemon would, and give each channel's mean over their steady parts."""
    from ..analysis import CutRule, find_cuts
    from .loaders.table_files import load_recording

    recording = load_recording(file, form, rate)
    rate_hz, channels = recording.rate_hz, recording.channels
    channel = channel or max(channels, key=lambda name: channels[name].std())
    if channel not in channels:
        raise InputError(f'{file}: there is no channel "{channel}"; {suggest(channel, channels)}')
    if below and below > (above or 0):
        raise InputError("--below needs an --above that is at least as high")
    found = [
        {
            "cycle_s": [cut.cycle.start / rate_hz, cut.cycle.stop / rate_hz],
            "steady_s": [cut.steady.start / rate_hz, cut.steady.stop / rate_hz],
            "whole": cut.whole,
            "means": {name: float(values[cut.steady].mean()) for name, values in channels.items()},
        }
        for cut in find_cuts(channels[channel], rate_hz, CutRule(above, below))
    ]
    if as_json:
        print_json({"channel": channel, "cuts": found})
    elif not found:
        print(f"No cut was found in {channel}. If the signal does not begin idle, give a threshold with --above.")
    else:
        rows = (
            [
                "{:.2f}–{:.2f}".format(*cut["cycle_s"]) + ("" if cut["whole"] else " (not whole)"),
                "{:.2f}–{:.2f}".format(*cut["steady_s"]),
                *(f"{mean:.6g}" for mean in cut["means"].values()),
            ]
            for cut in found
        )
        print_table([f"cut in {channel}, s", "steady, s", *channels], rows)


COMMANDS = calibrate, cuts
