"""What a page came from: its files with their digests, and the versions of the programs."""

import functools
import hashlib
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError


class Input(NamedTuple):
    path: Path
    sha256: str | None
    note: str = ""


def input_of(path: Path, note: str = "") -> Input:
    if not path.is_file():
        return Input(path, None, note)  # a pipe cannot be read twice, and `latest` is no file
    try:
        with path.open("rb") as file:
            return Input(path, hashlib.file_digest(file, "sha256").hexdigest(), note)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def inputs_of(*paths: Path | str | None) -> list[Input]:
    return [input_of(path) for path in dict.fromkeys(Path(each) for each in paths if each)]


@functools.cache
def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in ("dopusk", "NumPy", "SciPy", "plotly")}
    return {**packages, "Python": platform.python_version()}


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: the page would overwrite its input; name another .html file")
    if path.resolve().suffix.casefold() not in (".html", ".htm"):
        raise InputError(f"{path}: this is to be a web page; name an .html file")
