"""Reading the user's files and writing ours, with errors that name the file."""

import itertools
import os
from pathlib import Path

from .errors import InputError

MAX_FILE_BYTES = 1 << 30


def read_file(path: Path, most_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        if path.is_char_device() and path.resolve().name != "null":
            raise InputError(f"{path}: this is a device, not a file")
        if path.stat().st_size <= most_bytes:
            with path.open("rb") as file:
                chunks = iter(lambda: file.read(1 << 20), b"")  # a pipe does not tell its size
                data = b"".join(itertools.islice(chunks, (most_bytes >> 20) + 1))
            if len(data) <= most_bytes:
                return data
        raise InputError(f"{path}: the file is over the limit of {most_bytes >> 20} MiB")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def replace_file(path: Path, data: bytes) -> None:
    """After a power cut the file is either the old one or the new one."""
    draft = path.with_name(path.name + ".new")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
