"""A model with its tests and its data, from a fit or from the file that it was saved in."""

from collections.abc import Sequence

import numpy as np
from plotly.graph_objects import Figure
from scipy import special

from ..analysis import Fit
from ..analysis.regression.least_squares import Coefficient, two_sided_p
from ..daemon.config.model_file import ModelFile
from .figures import figure
from .formatting import shown
from .page import Block, Heading, Rows
from .summaries.fits import COEFFICIENT_HEADER, coefficient_rows, equation, findings
from .summaries.used_rows import UsedRows
from .theme import BAD, BLUE, PALE

_MOST_RUNS = 200


def fit_blocks(fit: Fit, rows: UsedRows) -> list[Block]:
    labels, name = [run.label for run in fit.runs], fit.model.response
    odd = [run.outlier or run.influential for run in fit.runs]
    predicted, residuals = [run.predicted for run in fit.runs], [run.residual for run in fit.runs]
    measured = figure("Measured and predicted", f"predicted {name}", f"measured {name}")
    against = figure("Residuals: a curve means a wrong form", f"predicted {name}", "residual")
    return [
        Heading(f"Model of {name}"),
        fit.verdict,
        Rows(COEFFICIENT_HEADER, coefficient_rows(fit.coefficients, fit.alpha), equation(fit.model)),
        *findings(fit, rows),
        (
            _points(measured, predicted, [run.value for run in fit.runs], predicted, labels, odd),
            _points(against, predicted, residuals, [0] * len(labels), labels, odd),
        ),
        _residual_figures(residuals, labels, odd),
    ]


def saved_blocks(name: str, saved: ModelFile) -> list[Block]:
    model, matrix = saved.model, saved.model.form.to_natural()
    errors = model.residual_sd * np.sqrt(np.abs(np.diag(matrix @ np.array(model.inverse_gram) @ matrix.T)))
    coefficients = {
        term: Coefficient(
            value, error, *((value / error, two_sided_p(value / error, model.dof)) if error else (None, None))
        )
        for term, value, error in zip(model.form.term_names, matrix @ model.coded, errors, strict=True)
    }
    labels, scale = list(saved.residuals), "ln " * (model.form.kind == "power") + model.response
    return [
        Heading(f"Model of {name}"),
        saved.verdict,
        Rows(COEFFICIENT_HEADER, coefficient_rows(coefficients, 0.05), equation(model)),
        f"Fitted to {len(labels) or 'the'} runs of {saved.source or 'its experiment'}. "
        f"Scatter of {scale} {model.residual_sd:.4g} on {model.dof:g} degrees of freedom.",
        *([_residual_figures(list(saved.residuals.values()), labels, [False] * len(labels))] if labels else []),
    ]


def data_rows(fit: Fit, rows: UsedRows) -> Rows:
    """The settings of a run are the mean of its rows', as in the fit."""
    factors, places = [name for name in rows.columns if name != fit.model.response], {}
    for place, label in enumerate(rows.labels or rows.lines):
        places.setdefault(str(label), []).append(place)
    lines = [
        [
            run.label,
            *(shown(rows.columns[name][places[run.label]].mean(), 6) for name in factors),
            shown(run.value, 6),
            shown(run.predicted, 6),
            "outlier" if run.outlier else "influential" if run.influential else "",
        ]
        for run in fit.runs[:_MOST_RUNS]
    ]
    part = f": the first {_MOST_RUNS} of {len(fit.runs):,}" if len(fit.runs) > _MOST_RUNS else ""
    header = ["run" if rows.labels else "line", *factors, fit.model.response, "predicted", "note"]
    return Rows(header, lines, f"The runs of {fit.model.response}{part}")


def _residual_figures(residuals: list[float], labels: list[str], odd: list[bool]) -> tuple[Figure, Figure]:
    count = len(residuals)
    scores = special.ndtri((np.argsort(np.argsort(residuals)) + 0.625) / (count + 0.25))
    in_order = figure("Residuals in order: a slope means drift", "run", "residual")
    normal = figure("Normal residuals follow the line", "normal score", "residual")
    return (
        _points(in_order, range(1, count + 1), residuals, [0] * count, labels, odd),
        _points(normal, scores.tolist(), residuals, (scores * np.std(residuals)).tolist(), labels, odd),
    )


def _points(
    drawn: Figure, x: Sequence[float], y: list[float], line: Sequence[float], labels: list[str], odd: list[bool]
) -> Figure:
    """Outliers and influential runs are crosses."""
    ends = [int(np.argmin(x)), int(np.argmax(x))]
    guide = {"mode": "lines", "line": {"color": PALE, "width": 1.5}, "hoverinfo": "skip"}
    drawn.add_scatter(x=[x[at] for at in ends], y=[line[at] for at in ends], **guide)
    for wanted, marker in (False, {"color": BLUE, "size": 5}), (True, {"color": BAD, "size": 8, "symbol": "x"}):
        xs, ys, texts = (
            [each for each, is_odd in zip(row, odd, strict=True) if is_odd == wanted] for row in (x, y, labels)
        )
        drawn.add_scatter(x=xs, y=ys, text=texts, mode="markers", marker=marker, hoverinfo="x+y+text")
    return drawn.update_layout(showlegend=False)
