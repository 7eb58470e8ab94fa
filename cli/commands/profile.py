"""`dopusk profile` gives the surface texture of a trace that a profilometer has exported."""

import logging
import math
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ...core.errors import InputError
from ..options import Encoding, Json, Plot, positive
from ..printing import print_json
from ..table_options import Separator, Sheet

if TYPE_CHECKING:
    from ...analysis import Texture

_ONE_OR_TWO_COLUMNS = re.compile(r"[1-9][0-9]{0,3}(, ?[1-9][0-9]{0,3})?")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Filtering:
    """How a trace is to be parted into roughness and waviness."""

    cutoff_mm: float | None
    """The cut-off λc, or None to have it chosen from the trace."""

    is_done: bool
    """Whether the trace is already the roughness profile at that cut-off."""

    notes: tuple[str, ...] = ()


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
    from ...analysis import measure_texture
    from ...core.files import read_file
    from ...protocols.profiles.reader import Layout, read_profile
    from ..views.texture import TextureReport

    layout = Layout(_column_indices(columns), spacing, position_unit, height_unit, encoding, separator, sheet)
    trace = read_profile(read_file(file), str(file), layout)
    if trace.cutoff_mm:
        filtering = _filtering_after_instrument(file, trace.cutoff_mm, cutoff)
    else:
        filtering = _Filtering(cutoff, is_done=filtered)
    notes = [*trace.notes, *filtering.notes]
    try:
        texture = measure_texture(
            trace.heights_um,
            trace.spacing_mm,
            filtering.cutoff_mm,
            form_degree=form,
            short_cutoff_um=short_cutoff,
            filtered=filtering.is_done,
            most_lengths=lengths or None,
            convention=convention,
            double_gaussian=double_gaussian,
        )
    except ValueError as error:
        raise InputError(f"{file}: {'; '.join([str(error), *notes])}") from None
    notes += _notes_on_choices(texture, filtering)
    report = TextureReport(texture, tuple(notes))
    remarks = [f"Note: {note}." for note in notes]
    remarks += [f"Warning: {warning}." for warning in texture.warnings]

    if plot:
        from ...reports.page import write_plot
        from ...reports.texture_page import texture_blocks

        write_plot(plot, "Surface texture", [report.method(), *remarks, *texture_blocks(report)], file)
    for remark in remarks:
        log.warning("%s", remark)
    if as_json:
        print_json(report.as_json())
    else:
        print(report.as_text(shutil.get_terminal_size().columns))


def _column_indices(option: str | None) -> tuple[int, ...] | None:
    """The columns that --columns names, counted from 0."""
    if option is None:
        return None
    if not _ONE_OR_TWO_COLUMNS.fullmatch(option):
        raise InputError("--columns takes the numbers of the positions' and the heights' columns, as 1,3")
    return tuple(int(number) - 1 for number in option.split(","))


def _filtering_after_instrument(file: Path, instrument_cutoff_mm: float, wanted_cutoff_mm: float | None) -> _Filtering:
    """A trace that the instrument has filtered can be taken as it is, or be filtered again at a shorter cut-off."""
    cutoff_mm = wanted_cutoff_mm or instrument_cutoff_mm
    fact = f"the instrument has already filtered this profile at {instrument_cutoff_mm:g} mm"
    if math.isclose(cutoff_mm, instrument_cutoff_mm):
        return _Filtering(cutoff_mm, is_done=True, notes=(f"{fact}, and it is taken as it is",))
    if cutoff_mm > instrument_cutoff_mm:
        raise InputError(f"{file}: {fact}, so longer waves are gone; leave out --cutoff")
    return _Filtering(cutoff_mm, is_done=False, notes=(f"{fact}, and it is filtered again",))


def _notes_on_choices(texture: "Texture", filtering: _Filtering) -> list[str]:
    """Tells of what was chosen for the user, and of the options that choose otherwise."""
    notes = []
    if not filtering.cutoff_mm:
        notes.append(f"the cut-off of {texture.cutoff_mm:g} mm was chosen from the trace; --cutoff sets another")
    if texture.spare_lengths:
        used = texture.sampling_lengths
        available = used + texture.spare_lengths
        notes.append(f"the first {used} of {available} sampling lengths are used; --lengths 0 takes all")
    return notes
