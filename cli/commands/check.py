"""`dopusk check` tries a config without starting the cell."""

import asyncio
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from ..options import DEFAULT_CONFIG, ConfigPath, Json
from ..printing import print_json

if TYPE_CHECKING:
    from ..setup.finding import Finding


def check(
    config: ConfigPath = DEFAULT_CONFIG,
    as_json: Json = False,
    user: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Who will run it. By default, the service's user if its unit runs this config."
        ),
    ] = None,
) -> None:
    """Check a config, try its devices and servers, and find what the service's user could not reach."""
    from ...daemon.config.model import load_config
    from ..setup.check import check as try_config
    from ..setup.check_service import find_service

    service = find_service(config, user)
    cell_config = service.config_for_trials() if service else load_config(config, live=True)
    findings = asyncio.run(try_config(cell_config, service))
    failures = [finding for finding in findings if not finding.ok]

    if as_json:
        print_json({"ok": not failures, "checks": [asdict(finding) for finding in findings]})
    else:
        print(f"ok     {config}")
    for finding in failures if as_json else findings:
        _print_finding(finding)
    raise typer.Exit(1 if failures else 0)


def _print_finding(finding: "Finding") -> None:
    """A failure goes to standard error, so that it is seen beside JSON too."""
    verdict = "ok    " if finding.ok else "FAILED"
    typer.echo(f"{verdict} {finding.subject}: {finding.detail}", err=not finding.ok)
