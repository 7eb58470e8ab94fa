"""Sorting rows into groups by a label, as readings into runs or parts into subgroups."""

from collections.abc import Sequence

import numpy as np

from .arrays import FloatArray, IndexArray

Groups = IndexArray
"""For each row, the number of the group that it belongs to, counted from 0 with no gaps."""


def number_groups(labels: Sequence[object]) -> tuple[list[str], Groups]:
    """Returns the distinct labels in the order in which they first appear, and each row's index among them."""
    numbers: dict[str, int] = {}
    groups = [numbers.setdefault(str(label), len(numbers)) for label in labels]
    return list(numbers), np.array(groups, np.intp)


def first_rows(groups: Groups) -> IndexArray:
    """Returns the index of each group's first row."""
    return np.unique(groups, return_index=True)[1]


def group_means(values: FloatArray, groups: Groups) -> FloatArray:
    """Returns the mean of each group's values."""
    return np.bincount(groups, values) / np.bincount(groups)
