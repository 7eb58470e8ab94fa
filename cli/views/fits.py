"""The fit of a table, as JSON and as text."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Literal

from ...analysis import Fit, fit_model
from ...analysis.regression.model import Kind
from ...core.errors import InputError
from ...protocols.tables.options import TableOptions
from ...reports.summaries.fits import COEFFICIENT_HEADER as COEFFICIENT_HEADER
from ...reports.summaries.fits import coefficient_rows as coefficient_rows
from ...reports.summaries.fits import equation as equation
from ...reports.summaries.fits import findings as findings
from ..loaders.selection import Selection, select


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
    names = [name.strip() for name in factors.split(",") if name.strip()]
    rows = select(file, [response, *names], run, where, form)
    try:
        result = fit_model(
            {name: rows.columns[name] for name in names},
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
    return result, rows


def fit_json(fit: Fit, rows: Selection) -> dict[str, object]:
    model, fields = fit.model, asdict(fit)
    del fields["model"], fields["readings"]
    heading = {"response": model.response, "model": model.form.kind, "equation": equation(model)}
    figures = {"residual_sd": model.residual_sd, "dof": model.dof, "adequate": fit.adequate}
    return {**heading, "verdict": fit.verdict, **figures, **rows.counts(), **fields}
