"""The rows of a table that a result rests on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class UsedRows:
    columns: dict[str, NDArray[np.float64]]
    labels: list[str] | None
    lines: list[int]
    dropped_lines: list[int]
    excluded_rows: int

    def summary(self) -> str:
        parts = [f"{len(self.lines)} row(s) used"]
        if dropped := self.dropped_lines:
            parts.append(f"{len(dropped)} dropped for a missing value (the first is line {dropped[0]})")
        if self.excluded_rows:
            parts.append(f"{self.excluded_rows} excluded by --where")
        return ", ".join(parts)
