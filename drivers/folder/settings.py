"""The config keys of a folder of results (docs/sources.md)."""

import codecs
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ...core.settings import Positive, Whole
from ...protocols.tables.dates import DateOrder
from ...protocols.tables.options import TableOptions
from ..settings import PartSettings, beside_config
from .listing import Listing

_CHARACTERS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "space": " ", "bar": "|"}
"""What the values of `separator` and `decimal` stand for."""


def _check_encoding(name: str) -> str:
    try:
        codecs.lookup(name)
    except LookupError:
        raise ValueError("should be the name of an encoding, such as cp1251 or cp1252") from None
    return name


def _check_pattern(pattern: str) -> str:
    if not pattern or "/" in pattern:
        raise ValueError('should match names within the folder, as "*.csv"; a subfolder needs a device of its own')
    return pattern


class FolderSettings(PartSettings):
    """The config keys of a folder. Those that describe its tables are found from each file if they are left out."""

    path: Annotated[Path, AfterValidator(beside_config)]
    pattern: Annotated[str, AfterValidator(_check_pattern)] | None = None
    """The names to read, as "*.csv". Without it, every file is read that may be a table."""
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None
    time_columns: Annotated[list[str], Field(max_length=2)] | None = None
    """The column of the time of measurement, or those of its date and its time of day."""
    separator: Literal["comma", "semicolon", "tab", "space", "bar"] | None = None
    decimal: Literal["comma", "point"] | None = None
    header: Annotated[Whole, Field(ge=0)] | None = None
    """The line that has the names of the columns, or 0 if there is none."""
    sheet: str | None = None
    dates: DateOrder | None = None
    settle_s: Positive = 2
    """A file is read once it has not changed for this long."""
    earlier_files: Annotated[Whole, Field(ge=0)] = 100
    """How many of the newest files are taken at the very first start. The rest are passed over."""

    @property
    def options(self) -> TableOptions:
        """These settings as the table reader takes them."""
        return TableOptions(
            encoding=self.encoding,
            separator=_CHARACTERS[self.separator] if self.separator else None,
            decimal=_CHARACTERS[self.decimal] if self.decimal else None,
            header=self.header,
            sheet=self.sheet,
            dates=self.dates,
        )

    def takes(self, file: Path) -> bool:
        """Whether this device would read such a file."""
        is_in_folder = file.resolve().parent == self.path.resolve()
        return is_in_folder and Listing(self.path, self.pattern).is_wanted(file.name)
