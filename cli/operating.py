"""Commands that tell a running daemon what the operator has done."""

from pathlib import Path
from typing import Annotated

import typer

from .options import DEFAULT_CONFIG, ConfigPath, Json, print_json

Comment = Annotated[str, typer.Option("--comment", "-m", help="It is recorded with your user name.")]
_Parameter = Annotated[str | None, typer.Option(help="Only this one.")]


def _tell(config: Path, as_json: bool, done: str, **request: object) -> None:
    from ..daemon.config.model import load_config
    from ..daemon.control.socket import ask_daemon

    reply = ask_daemon(load_config(config).cell.data_dir, request)
    print_json(reply) if as_json else print(f"{done}: {', '.join(dict.fromkeys(reply['about']))}")


def acknowledge(
    alert: Annotated[
        str | None, typer.Argument(help="Its id, or the beginning of it. With none, they are listed.")
    ] = None,
    parameter: Annotated[str | None, typer.Option(help="Instead: every open alert of this one.")] = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Say that an alert has been seen. It stays open until its cause has gone."""
    _tell(config, as_json, "Acknowledged", action="acknowledge", id=alert, parameter=parameter, comment=comment)


def tool_change(
    parameter: _Parameter = None,
    tool: Annotated[str | None, typer.Option(help="Only the parameters that name this tool.")] = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Report a new tool or set-up, which begins a new run."""
    _tell(
        config, as_json, "A new run begins for", action="tool_change", parameter=parameter, tool=tool, comment=comment
    )


def adjust(
    parameter: _Parameter = None,
    amount: Annotated[
        float | None, typer.Option(help="How far the value will move. By default it is measured.")
    ] = None,
    comment: Comment = "",
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
) -> None:
    """Report an offset correction. The run goes on from the new level."""
    _tell(config, as_json, "Adjusted", action="adjust", parameter=parameter, amount=amount, comment=comment)


COMMANDS = acknowledge, tool_change, adjust
