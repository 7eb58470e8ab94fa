"""The rows of an experiment, checked and gathered into runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..tolerance import FloatArray
from .least_squares import Groups


@dataclass(frozen=True)
class Experiment:
    """One entry a run. `groups` joins the runs that have the same settings, and `unit` says what the labels name."""

    response: str
    settings: dict[str, FloatArray]
    values: FloatArray
    labels: list[str]
    unit: str
    groups: Groups
    readings: int
    looks_repeated: bool
    no_logarithm: str | None
    warnings: tuple[str, ...]

    def folds(self, terms: int) -> Groups:
        """What cross-validation leaves out at a time: a run, or a whole setting if its rows may be one run's.

        A small plan cannot spare a setting.
        """
        return (
            self.groups if self.looks_repeated and self.groups.max() + 1 >= 2 * terms else np.arange(len(self.values))
        )


def number_groups(labels: Sequence[object]) -> tuple[list[str], Groups]:
    """The different labels in the order in which they first come, and each row's place among them."""
    places: dict[str, int] = {}
    groups = np.array([places.setdefault(str(label), len(places)) for label in labels], np.intp)
    return list(places), groups


def gather_runs(
    settings: Mapping[str, ArrayLike],
    values: ArrayLike,
    response: str,
    runs: Sequence[object] | None,
    lines: Sequence[int] | None,
) -> Experiment:
    if not settings:
        raise ValueError("name at least one factor")
    if clash := {response, "intercept"} & set(settings):
        raise ValueError(f"a factor cannot be named {min(clash)}: the response or the constant term has that name")
    columns = {name: np.asarray(each, float) for name, each in {response: values, **settings}.items()}
    readings = columns[response].size
    unit, rows = ("row", range(1, readings + 1)) if lines is None else ("line", lines)
    if len(rows) != readings or (runs is not None and len(runs) != readings):
        raise ValueError(f"there must be a label for each of the {readings} values of {response}")
    no_logarithm = None
    for name, column in columns.items():
        if column.shape != (readings,):
            raise ValueError(f"{name} must be a list of {readings} numbers, one for each value of {response}")
        if not (finite := np.isfinite(column)).all():
            raise ValueError(f"{name} is not a number in {unit} {rows[int(finite.argmin())]}")
        if not no_logarithm and (column <= 0).any():
            at = int((column <= 0).argmax())
            no_logarithm = f"{name} is {column[at]:g} in {unit} {rows[at]}, but a power model takes its logarithm"

    labels, warnings = [str(row) for row in rows], []
    if runs is not None:
        unit, (labels, members) = "run", number_groups(runs)
        first = np.unique(members, return_index=True)[1]
        for name, column in columns.items():
            # Counted from the run's first reading, a setting stays exactly what it was and replicates stay equal.
            offsets = column - column[first][members]
            columns[name] = column[first] + np.bincount(members, offsets) / np.bincount(members)
            if name != response and offsets.any():
                label = labels[members[np.abs(offsets).argmax()]]
                warnings.append(f"{name} varies within run {label} and was averaged. Does each run have its own label?")
    if len(labels) < 2:
        raise ValueError(f"a linear model needs at least {len(settings) + 2} runs, but there are {len(labels)}")
    for name, column in columns.items():
        if np.ptp(column) <= 1e-14 * np.abs(column).max():
            advice = "there is nothing to explain" if name == response else "its effect is unknown; leave it out"
            raise ValueError(f"{name} is {column[0]:g} in every run, so {advice}")

    measured = columns.pop(response)
    groups = np.unique(np.column_stack(list(columns.values())), axis=0, return_inverse=True)[1].ravel()
    # Replicates in a random order seldom stand together, while readings of one part nearly always do.
    repeats, by_chance = np.mean(groups[1:] == groups[:-1]), np.sum((np.bincount(groups) / len(groups)) ** 2)
    repeated = runs is None and bool(repeats >= 0.45 and repeats > 1.5 * by_chance)
    if repeated:
        warnings.append(
            "Rows with the same settings follow one another. If they are repeated readings of one run, they are not "
            "replicates and the errors shown are too small: name the run column (--run)."
        )
    return Experiment(response, columns, measured, labels, unit, groups, readings, repeated, no_logarithm, (*warnings,))
