"""Finding in the sessions which of a folder's files were taken, which format 1 kept no index of."""

from collections.abc import Iterator
from pathlib import Path

from ...core.errors import OperationError
from ...core.records import Taken
from ...protocols.gauges.deduplication import DeduplicationIndex, TakenFiles
from ..monitor.stored.codec import load_deduplication
from .journal import sessions_folder
from .reader import SessionReader, UnreadableSessionError
from .session import find_sessions


def recall_files(data_dir: Path, device: str) -> Iterator[TakenFiles]:
    """Gives what is known after each session that is whole. It all blocks, so the caller may stop between sessions.

    A session that is missing or damaged may have taken any file, so the account is complete only from the next one on.
    """
    known = TakenFiles(since_ns=0, floor=None)
    last_whole = None
    for number, path in find_sessions(sessions_folder(data_dir)).items():
        try:
            with SessionReader(path) as reader:
                index = load_deduplication(reader.header.monitor).get(device, DeduplicationIndex())
                if last_whole != number - 1:
                    known = TakenFiles(reader.header.time_ns, index.floor, marks=known.marks + index.files)
                _add_records(known, reader, device)
        except (UnreadableSessionError, OperationError):
            continue
        if not reader.damaged:
            last_whole = number
            yield known


def _add_records(known: TakenFiles, reader: SessionReader, device: str) -> None:
    for _, record in reader.records(channels=()):
        if isinstance(record, Taken) and record.device == device:
            known.marks += record.files
            if record.floor:
                known.since_ns = record.time_ns
                known.floor = record.floor
                known.is_whole = True
