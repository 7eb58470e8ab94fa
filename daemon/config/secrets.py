"""Passwords, tokens and keys. The config names only their files, since each session records the config."""

from pathlib import Path

from ...core.errors import InputError
from ...core.files import read_file
from ...core.settings import Settings

_SECRET_KEYS = "token_file", "password_file", "key_file"


def secret_files(section: Settings) -> list[Path]:
    """Lists the files of secrets that a section of the config names."""
    files = [getattr(section, key, None) for key in _SECRET_KEYS]
    return [file for file in files if file]


def read_secret(path: Path | None) -> str | None:
    """Reads the one line of a secret's file. It gives None if no file is named."""
    if path is None:
        return None
    secret = read_file(path).decode("utf-8-sig", errors="replace").strip("\r\n")
    if not secret or not secret.isprintable():
        raise InputError(f"{path}: the file should hold the secret alone, on one line")
    return secret
