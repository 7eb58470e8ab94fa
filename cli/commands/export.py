"""`dopusk export` writes one table of a recording as CSV or DFQ."""

import logging
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TextIO

import typer

from ...core.errors import InputError, OperationError
from ..optional_config import load_optional_config, optional_data_dir
from ..options import SESSION_HELP, Json, OptionalConfig
from ..printing import print_json

if TYPE_CHECKING:
    from ...reports.export import Export

_Table = Literal[
    "parts", "samples", "traces", "measurements", "assessments", "alerts", "commands", "outages", "gaps", "unreadable"
]
_FileFormat = Literal["csv", "dfq"]

log = logging.getLogger(__name__)


def export(
    session: Annotated[str, typer.Argument(help=SESSION_HELP)],
    config: OptionalConfig = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file; by default, standard output.")
    ] = None,
    table: Annotated[_Table | None, typer.Option(help="By default parts, or samples if there are none.")] = None,
    channel: Annotated[list[str] | None, typer.Option(help="Samples of this channel only. Repeat it for more.")] = None,
    trace: Annotated[int | None, typer.Option(help="This trace only, in the form that `profile` reads.")] = None,
    file_format: Annotated[
        _FileFormat | None, typer.Option("--format", help="By default CSV, or DFQ for an output in .dfq.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a session as CSV, or its parts as Q-DAS DFQ with their tolerances."""
    from ...daemon.store.listing import select_sessions
    from ...reports.export import Export

    paths = select_sessions(session, optional_data_dir(config))
    file_format = file_format or _format_of(output)
    chosen_table = table or _default_table(paths, channel, trace, file_format)
    prepared = Export(paths, chosen_table, channel or (), trace, load_optional_config(config))
    if as_json and not output:  # standard output is then taken
        output = Path(f"{paths[0].stem}-{chosen_table}.{file_format}")
    if output and output.suffix in (".sqlite", ".toml"):
        raise InputError(f"{output}: that would overwrite a recording or a config; name a .csv file")
    row_count = _write(prepared, file_format, output)

    if as_json:
        print_json({"path": str(output), "table": chosen_table, "rows": row_count})
    else:
        hint = "" if table else "; --table chooses others"
        log.info("%d rows of %s%s", row_count, chosen_table, hint)


def _format_of(output: Path | None) -> _FileFormat:
    return "dfq" if output and output.suffix.casefold() == ".dfq" else "csv"


def _default_table(paths: list[Path], channels: Sequence[str] | None, trace: int | None, file_format: str) -> str:
    """The table that the other options imply, or else the one that these sessions are mostly about."""
    from ...reports.export import usual_table

    if channels:
        return "samples"
    if trace is not None:
        return "traces"
    table = usual_table(paths)
    if table == "samples" and file_format == "dfq":  # DFQ cannot hold samples, but it can what was measured from them
        return "measurements"
    return table


def _write(prepared: "Export", file_format: _FileFormat, output: Path | None) -> int:
    """Writes the export to a file or to standard output, and returns the number of its rows."""
    # DFQ is made before the file is opened, so that a refusal leaves that file as it was.
    dfq = prepared.as_dfq() if file_format == "dfq" else None
    try:
        with _opened(output) as file:
            if dfq is None:
                return prepared.write(file)
            text, row_count = dfq
            file.write(text)
            return row_count
    except BrokenPipeError:
        raise  # the reader has had enough, as `head` does, and Typer then ends quietly
    except OSError as error:
        raise OperationError(f"{output or 'standard output'}: {error.strerror}") from None


def _opened(output: Path | None) -> AbstractContextManager[TextIO]:
    return output.open("w", encoding="utf-8", newline="") if output else nullcontext(sys.stdout)
