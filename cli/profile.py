"""The command that gives the surface texture of an exported trace."""

import logging
import math
import re
import shutil
from pathlib import Path
from typing import Annotated, Literal

import typer

from ..core.errors import InputError
from .options import Encoding, Json, Plot, positive, print_json
from .table_options import Separator, Sheet

log = logging.getLogger(__name__)


def _columns(text: str | None) -> tuple[int, ...] | None:
    if text is not None and not re.fullmatch(r"[1-9][0-9]{0,3}(, ?[1-9][0-9]{0,3})?", text):
        raise InputError("--columns takes the numbers of the positions' and the heights' columns, as 1,3")
    return tuple(int(number) - 1 for number in text.split(",")) if text else None


def profile(
    file: Annotated[Path, typer.Argument(help="Positions and heights, as text or .xlsx.")],
    cutoff: Annotated[
        float | None, typer.Option(metavar="MM", callback=positive, help="λc; by default, from ISO 4288's tables.")
    ] = None,
    short_cutoff: Annotated[
        float | None, typer.Option(metavar="UM", callback=positive, help="λs in µm; by default, none.")
    ] = None,
    form: Annotated[int, typer.Option(min=0, max=12, help="Degree of the form to remove: 1 a tilt, 2 an arc.")] = 1,
    lengths: Annotated[int, typer.Option(min=0, help="Sampling lengths to evaluate; 0 for all that fit.")] = 5,
    convention: Annotated[
        Literal["iso4287", "iso21920"], typer.Option(help="Average over the sampling lengths, or take them as one.")
    ] = "iso4287",
    double_gaussian: Annotated[
        bool, typer.Option("--double-gaussian", help="Suppress valleys in the filter for the Rk family.")
    ] = False,
    filtered: Annotated[
        bool, typer.Option("--filtered", help="The file is a roughness profile, already filtered at --cutoff.")
    ] = False,
    columns: Annotated[
        str | None, typer.Option(metavar="X,Z", help="Columns of positions and heights, as 1,3.")
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(metavar="MM", callback=positive, help="The step, for a file of heights alone.")
    ] = None,
    position_unit: Annotated[
        str | None, typer.Option(help="mm, um, nm, m, in or uin, in place of the header's.")
    ] = None,
    height_unit: Annotated[str | None, typer.Option(help="The same, for the heights.")] = None,
    encoding: Encoding = None,
    separator: Separator = None,
    sheet: Sheet = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Give the roughness, waviness and bearing curve of a profilometer's trace, and draw it."""
    from ..analysis import measure_texture
    from ..core.files import read_file
    from ..protocols.profiles.reader import Layout, read_profile
    from .views.texture import TextureReport

    layout = Layout(_columns(columns), spacing, position_unit, height_unit, encoding, separator, sheet)
    trace = read_profile(read_file(file), str(file), layout)
    notes = list(trace.notes)
    if trace.cutoff_mm:
        cutoff = cutoff or trace.cutoff_mm
        filtered = math.isclose(cutoff, trace.cutoff_mm)
        already = f"the instrument has already filtered this profile at {trace.cutoff_mm:g} mm"
        if cutoff > trace.cutoff_mm and not filtered:
            raise InputError(f"{file}: {already}, so longer waves are gone; leave out --cutoff")
        notes.append(f"{already}, and it is {'taken as it is' if filtered else 'filtered again'}")
    try:
        texture = measure_texture(
            trace.heights_um,
            trace.spacing_mm,
            cutoff,
            form_degree=form,
            short_cutoff_um=short_cutoff,
            filtered=filtered,
            most_lengths=lengths or None,
            convention=convention,
            double_gaussian=double_gaussian,
        )
    except ValueError as error:
        raise InputError(f"{file}: {'; '.join([str(error), *notes])}") from None
    if not cutoff:
        notes.append(f"the cut-off of {texture.cutoff_mm:g} mm was chosen from the trace; --cutoff sets another")
    if texture.spare_lengths:
        held = texture.sampling_lengths + texture.spare_lengths
        notes.append(f"the first {texture.sampling_lengths} of {held} sampling lengths are used; --lengths 0 takes all")
    report = TextureReport(texture, tuple(notes))
    remarks = [*(f"Note: {note}." for note in notes), *(f"Warning: {warning}." for warning in texture.warnings)]
    if plot:
        from ..reports.page import write_plot
        from ..reports.texture_page import texture_blocks

        write_plot(plot, "Surface texture", [report.method(), *remarks, *texture_blocks(report)], file)
    for remark in remarks:
        log.warning("%s", remark)
    if as_json:
        print_json(report.as_json())
    else:
        print(report.as_text(shutil.get_terminal_size().columns))


COMMANDS = (profile,)
