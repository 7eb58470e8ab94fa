"""The interface of a file format, and the file that it is given."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from functools import cached_property

from ....core.text import decode_text
from ..options import NO_OPTIONS, TableOptions
from ..rows import SplitText, split_rows
from ..table import Table, check_size


class TableFile:
    """The content of a file that is to be read as a table, and what the caller knows about it.

    The text and its rows are worked out when a format first asks for them, and are then shared by all formats.
    """

    def __init__(
        self, data: bytes, source: str, options: TableOptions = NO_OPTIONS, wanted: Collection[str] = ()
    ) -> None:
        self.data = data
        self.source = source
        """The file's name, with which each error message begins."""
        self.options = options
        self.wanted = wanted
        """The names of the columns that the caller will ask for. They help to find the code page, sheet and header."""
        self.encoding_notes: list[str] = []
        """What had to be assumed to decode `text`."""

    @cached_property
    def text(self) -> str:
        """The decoded content, with every line end as a line feed. Raises `InputError` if the file is not text."""
        check_size(self.source, size=len(self.data))
        advice = "save it as CSV in UTF-8, or name its code page, as --encoding cp1251"
        note = self.encoding_notes.append
        return decode_text(self.data, self.source, self.options.encoding, advice, note, self.wanted)

    @cached_property
    def split(self) -> SplitText:
        """The text as rows of cells, split at the separator that was given or found."""
        return split_rows(self.text, self.source, self.options.separator)


class TableFormat(ABC):
    """A file format that holds a table. To add one, write a subclass and list it in `registry.FORMATS`."""

    is_text = True
    """False for a binary format. A watched folder takes text with no final line end for a row still being written."""

    @abstractmethod
    def recognises(self, file: TableFile) -> bool:
        """Whether the file is in this format, judged by its content and never by its name.

        An `InputError` counts as no, so `file.text` may be used on any file. Claim a damaged file too, so that `read`
        can say what is wrong with it.
        """

    @abstractmethod
    def read(self, file: TableFile) -> Table:
        """Reads a file that this format has recognised, with every cell as text.

        Raises `InputError`, and nothing else, for bad content. Its message says what is wrong, where, and what to do.
        """
