"""Fits a model to the table of an experiment."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from ...analysis import Fit, fit_model
from ...analysis.regression.model import Kind
from ...core.errors import InputError
from ...protocols.tables.options import TableOptions
from .selection import Selection, select


def fit_table(
    file: Path,
    response: str,
    factors: str,
    model: Kind | Literal["best"],
    run: str | None,
    prune: bool,
    intercept: bool,
    alpha: float,
    where: Sequence[str],
    form: TableOptions,
) -> tuple[Fit, Selection]:
    """Gives the fit and the rows that went into it. The arguments are the options of `dopusk fit`."""
    factor_names = [name.strip() for name in factors.split(",") if name.strip()]
    rows = select(file, [response, *factor_names], run, where, form)
    try:
        fit = fit_model(
            {name: rows.columns[name] for name in factor_names},
            rows.columns[response],
            model,
            response=response,
            runs=rows.labels,
            lines=rows.lines,
            prune=prune,
            intercept=intercept,
            alpha=alpha,
        )
    except ValueError as error:
        raise InputError(f"{file}: {error} ({rows.summary()})") from None
    return fit, rows
