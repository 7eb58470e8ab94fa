"""Reading the user's files, with errors that name them, and writing our own so that a power cut cannot spoil them."""

import os
from pathlib import Path

from .errors import InputError

MAX_FILE_BYTES = 1 << 30
"""A file is read into memory whole. This limit holds unless the caller has a lower one."""

_CHUNK_BYTES = 1 << 20


def read_file(path: Path, most_bytes: int = MAX_FILE_BYTES) -> bytes:
    """Reads a whole file or pipe. Raises `InputError` if it cannot be read, is too large, or is a device."""
    too_large = f"{path}: the file is over the limit of {most_bytes >> 20} MiB"
    try:
        if path.is_char_device() and path.resolve().name != "null":
            raise InputError(f"{path}: this is a device, not a file")
        if path.stat().st_size > most_bytes:
            raise InputError(too_large)
        chunks = []
        size = 0
        with path.open("rb") as file:
            while chunk := file.read(_CHUNK_BYTES):
                size += len(chunk)
                if size > most_bytes:  # a pipe does not tell its size beforehand
                    raise InputError(too_large)
                chunks.append(chunk)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return b"".join(chunks)


def replace_file(path: Path, data: bytes) -> None:
    """Writes a file in such a way that after a power cut it is either the old one or the new one."""
    draft = path.with_name(path.name + ".new")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
