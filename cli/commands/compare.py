"""`dopusk compare` tests two saved models of one machine against each other."""

import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import blaming
from ..fitting import Alpha
from ..options import Json
from ..printing import print_json, print_table

if TYPE_CHECKING:
    from ...analysis import Comparison

_READINGS_PER_RUN_TOLERANCE = 0.2
"""A mean of more readings scatters less. Beyond this relative difference in their number, the user is warned."""


def compare(
    old: Annotated[Path, typer.Argument(help="A model saved by `dopusk fit --save`, as at acceptance.")],
    new: Annotated[Path, typer.Argument(help="A later one of the same machine.")],
    alpha: Alpha = 0.05,
    as_json: Json = False,
) -> None:
    """Say what has changed significantly between two diagnoses: the level, the scatter or a factor's effect."""
    comparison = _compare_files(old, new, alpha)
    if as_json:
        has_changed = any(change.significant for change in comparison.changes)
        print_json({"verdict": comparison.verdict, "changed": has_changed, **asdict(comparison)})
    else:
        _print_comparison(comparison)


def _compare_files(old: Path, new: Path, alpha: float) -> "Comparison":
    from ...analysis import compare_models
    from ...daemon.config.model_file import load_model

    before = load_model(old)
    after = load_model(new)
    with blaming(f"{old} and {new}"):
        comparison = compare_models(before.model, after.model, alpha)
    if math.isclose(before.readings_per_run, after.readings_per_run, rel_tol=_READINGS_PER_RUN_TOLERANCE):
        return comparison
    counts = f"{before.readings_per_run:.3g} and {after.readings_per_run:.3g}"
    warning = f"Runs average {counts} readings: the scatter differs."
    return replace(comparison, warnings=(*comparison.warnings, warning))


def _print_comparison(comparison: "Comparison") -> None:
    settings = ", ".join(f"{name} {value:.6g}" for name, value in comparison.at.items())
    print(comparison.verdict)
    print(f"At {settings}:")
    rows = []
    for change in comparison.changes:
        changed = "yes" if change.significant else "no"
        rows.append([change.name, f"{change.old:.6g}", f"{change.new:.6g}", f"{change.adjusted_p:.2g}", changed])
    print_table(["", "old", "new", "adjusted p", "changed"], rows)
    for warning in comparison.warnings:
        print(f"Warning: {warning}")
