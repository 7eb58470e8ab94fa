"""`dopusk service` writes the files that make the daemon a systemd service."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from ..options import ConfigPath, Json
from ..printing import print_json, print_lines

_STATE_FOLDER = Path("/var/lib/dopusk")
"""The folder that systemd makes for the service. It is the data folder for a config that is yet to be written."""

log = logging.getLogger(__name__)


def service(
    config: ConfigPath = Path("/etc/dopusk/dopusk.toml"),
    root: Annotated[Path, typer.Option(help="Write under this folder; / installs them.")] = Path("dopusk-service"),
    as_json: Json = False,
) -> None:
    """Write the systemd unit, sysusers and udev files for this installation."""
    from ...daemon.config.model import load_config
    from ..setup.check_service import warnings_for_unit
    from ..setup.needs import named_files, watched_folders
    from ..setup.units import write_units

    if config.exists():
        cell_config = load_config(config, live=True)
        data_dir = cell_config.cell.data_dir
        watched = [device.path for device in watched_folders(cell_config).values()]
        secrets = list(named_files(cell_config).values())
        written = write_units(root, config, data_dir, watched, secrets)
        for warning in warnings_for_unit(root, config):
            log.warning("the service would fail: %s", warning)
    else:
        data_dir = _STATE_FOLDER
        log.warning('%s does not exist yet; give it data_dir = "%s"', config, data_dir)
        written = write_units(root, config, data_dir)

    if as_json:
        print_json({"files": [str(path) for path in written]})
        return
    print_lines(written)
    print("\nThen, as root:")
    print_lines(_installation_steps(root, data_dir))


def _installation_steps(root: Path, data_dir: Path) -> list[str]:
    """The shell commands that install and start the service, once its files are under `root`."""
    steps = [
        "systemd-sysusers",
        f"install -d -o dopusk -g dopusk -m 750 {data_dir}",
        "udevadm control --reload",
        "systemctl daemon-reload",
        "systemctl enable --now dopusk",
    ]
    if root != Path("/"):
        steps.insert(0, f"cp -r {root}/etc /")
    return steps
