"""`dopusk sessions` lists the sessions in a data folder."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from ...core.errors import InputError
from ..optional_config import optional_data_dir
from ..options import Json, OptionalConfig
from ..printing import print_json, print_table, to_the_second

_COUNTED = ("parts", "alerts", "samples", "gaps")
_BYTES_IN_MB = 1e6

log = logging.getLogger(__name__)


def sessions(
    folder: Annotated[Path | None, typer.Argument(help="A data folder, in place of the config's.")] = None,
    config: OptionalConfig = None,
    as_json: Json = False,
) -> None:
    """List the recorded sessions."""
    from ...daemon.store.listing import describe_session, sessions_in

    if folder and not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    data_dir = folder or optional_data_dir(config)
    if not data_dir:
        raise InputError("name the cell's config with -c, or its data folder")
    described = [describe_session(number, path) for number, path in sessions_in(data_dir).items()]

    if as_json:
        print_json({"sessions": described})
    elif described:
        rows = [_row(session) for session in described if "problem" not in session]
        print_table(["session", "started, UTC", "ended, UTC", *_COUNTED, "MB"], rows)
    else:
        print(f"There are no sessions in {data_dir}.")
    for session in described:
        if "problem" in session:
            log.warning("%s", session["problem"])


def _row(session: Mapping[str, Any]) -> list[object]:
    return [
        session["number"],
        to_the_second(session["started"]),
        to_the_second(session["ended"]),
        *(session.get(key) for key in _COUNTED),
        f"{session['bytes'] / _BYTES_IN_MB:.1f}",
    ]
