"""What a user can say of a table's file."""

from dataclasses import dataclass

from .dates import DateOrder


@dataclass(frozen=True)
class TableOptions:
    """Each settles a doubt, and is found from the file where it is None. A `header` of 0 says that there is none."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    sheet: str | None = None
    dates: DateOrder | None = None


UNAIDED = TableOptions()
