"""Finds the config for a command that can also do without one."""

from pathlib import Path
from typing import TYPE_CHECKING

from .options import DEFAULT_CONFIG

if TYPE_CHECKING:
    from ..daemon.config.model import Config


def find_config(named: Path | None) -> Path | None:
    """The config that was named with -c, or else dopusk.toml if this folder has one."""
    if named:
        return named
    return DEFAULT_CONFIG if DEFAULT_CONFIG.exists() else None


def load_optional_config(named: Path | None) -> "Config | None":
    """The contents of the config that `find_config` gives."""
    from ..daemon.config.model import load_config

    path = find_config(named)
    return load_config(path) if path else None


def optional_data_dir(named: Path | None) -> Path | None:
    """The data folder of the config that `find_config` gives."""
    config = load_optional_config(named)
    return config.cell.data_dir if config else None
