"""The rows of a user's table that a result rests on."""

from dataclasses import dataclass

from ...analysis.arrays import FloatArray
from ...core.translation import Text, _, joined


@dataclass(frozen=True)
class UsedRows:
    """Some columns of a table as numbers, with an account of the rows that were left out."""

    columns: dict[str, FloatArray]
    """By the names that the user gave."""

    labels: list[str] | None
    """The run or subgroup of each row, if a column was named for that."""

    lines: list[int]
    """The line of the file that each row is on."""

    dropped_lines: list[int]
    """The lines that lack a value that is needed."""

    excluded_rows: int
    """How many rows did not meet a --where."""

    def description(self) -> Text:
        """Says how many rows were used, and why others were not."""
        clauses = [_("{count} row(s) used", count=len(self.lines))]
        if self.dropped_lines:
            dropped = _(
                "{count} dropped for a missing value (the first is line {line})",
                count=len(self.dropped_lines),
                line=self.dropped_lines[0],
            )
            clauses.append(dropped)
        if self.excluded_rows:
            clauses.append(_("{count} excluded by --where", count=self.excluded_rows))
        return joined(", ", clauses)
