"""What a page came from: its files with their digests, and the versions of the programs."""

import functools
import hashlib
import platform
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from ..core.errors import InputError
from ..core.text import parse_number
from ..core.translation import Text
from ..protocols.factors import parse_call


@dataclass(frozen=True)
class Input:
    """A file that a page was made from."""

    path: Path

    sha256: str | None
    """None for what is not a regular file: a pipe cannot be read twice, and `latest` only names a session."""

    note: Text | None = None
    """Stands in brackets after the path."""


def input_of(path: Path, note: Text | None = None) -> Input:
    """Reads a file to find its digest."""
    if not path.is_file():
        return Input(path, None, note)
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return Input(path, digest.hexdigest(), note)


def inputs_of(*paths: Path | str | None) -> list[Input]:
    """Lists each of these files once, in their order. None stands for an optional file that was not given."""
    distinct_paths = dict.fromkeys(Path(each) for each in paths if each)
    return [input_of(path) for path in distinct_paths]


def observed_files(settings: Iterable[object], folder: Path) -> Iterator[Path]:
    """Finds the tables that settings of the form `observed(file.csv, column)` draw their values from."""
    for setting in settings:
        kind, arguments = parse_call(str(setting))
        if kind == "observed" and parse_number(arguments[0]) is None:
            yield folder / arguments[0]


@functools.cache
def versions() -> dict[str, str]:
    """Gives the version of each program that a report's figures depend on."""
    packages = {name: metadata.version(name) for name in ("dopusk", "NumPy", "SciPy", "plotly")}
    return {**packages, "Python": platform.python_version()}


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Refuses to write a page over one of its inputs, or to a file that is not named as a web page."""
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: the page would overwrite its input; name another .html file")
    if path.resolve().suffix.casefold() not in (".html", ".htm"):
        raise InputError(f"{path}: this is to be a web page; name an .html file")
