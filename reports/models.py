"""A regression model on a page, with its tests and its data: from a fit, or from the file that it was saved in."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..analysis import Fit
from ..analysis.regression.least_squares import Coefficient
from ..analysis.regression.model import Model
from ..analysis.significance import two_sided_p
from ..core.translation import Text, _, joined, pgettext
from ..daemon.config.model_file import ModelFile
from .blocks import Block, Heading, Rows, SideBySide
from .chart import Chart
from .formatting import grouped, significant
from .summaries.fits import coefficient_table, fit_sentences, scatter_sentence
from .summaries.used_rows import UsedRows
from .theme import BAD, BLUE, PALE

_MOST_LISTED_RUNS = 200
"""How many runs the table of data lists. That holds a designed experiment whole, and cuts a production log short."""

_SAVED_MODEL_ALPHA = 0.05
"""A model's file does not keep the significance level of its fit, so the default one is used."""


@dataclass(frozen=True)
class _RunMarkers:
    """How each run of an experiment is marked in a chart."""

    labels: Sequence[str]
    """Shown when the pointer is over the run."""

    is_suspect: Sequence[bool]
    """An outlier or an influential run is drawn as a cross."""


def fit_blocks(fit: Fit, rows: UsedRows) -> list[Block]:
    """Makes the section about a model that has just been fitted."""
    name = fit.model.response
    markers = _RunMarkers([run.label for run in fit.runs], [run.outlier or run.influential for run in fit.runs])
    measured = [run.value for run in fit.runs]
    predicted = [run.predicted for run in fit.runs]
    residuals = [run.residual for run in fit.runs]

    predicted_title = pgettext("axis", "predicted {name}", name=name)
    agreement = Chart(_("Measured and predicted"), predicted_title, pgettext("axis", "measured {name}", name=name))
    _add_runs(agreement, predicted, measured, markers, expected=predicted)
    curvature = Chart(_("Residuals: a curve means a wrong form"), predicted_title, pgettext("axis", "residual"))
    _add_runs(curvature, predicted, residuals, markers, expected=[0] * len(residuals))
    return [
        _heading(name),
        fit.verdict,
        coefficient_table(fit.coefficients, fit.alpha, fit.model),
        *fit_sentences(fit, rows),
        SideBySide([agreement, curvature]),
        _residual_charts(residuals, markers),
    ]


def saved_model_blocks(name: str, saved: ModelFile) -> list[Block]:
    """Makes the section about a saved model, whose file keeps the residuals but neither the runs nor the F tests."""
    model = saved.model
    source = saved.source or pgettext("source of a model", "its experiment")
    if saved.residuals:
        origin = _("Fitted to {count} runs of {source}.", count=len(saved.residuals), source=source)
    else:
        origin = _("Fitted to the runs of {source}.", source=source)
    blocks: list[Block] = [
        _heading(name),
        saved.verdict,
        coefficient_table(_natural_coefficients(model), _SAVED_MODEL_ALPHA, model),
        joined(" ", [origin, scatter_sentence(model)]),
    ]
    if saved.residuals:
        markers = _RunMarkers(list(saved.residuals), [False] * len(saved.residuals))
        blocks.append(_residual_charts(list(saved.residuals.values()), markers))
    return blocks


def _heading(name: str) -> Heading:
    return Heading(pgettext("heading", "Model of {name}", name=name))


def _natural_coefficients(model: Model) -> dict[str, Coefficient]:
    """Converts a model's coefficients from coded units to the factors' own, with their standard errors and t tests."""
    to_natural = model.form.to_natural()
    values = to_natural @ model.coded
    unscaled_covariance = to_natural @ np.array(model.inverse_gram) @ to_natural.T
    std_errors = model.residual_sd * np.sqrt(np.abs(np.diag(unscaled_covariance)))
    coefficients = {}
    for term, value, std_error in zip(model.form.term_names, values, std_errors, strict=True):
        if std_error:
            t = value / std_error
            coefficients[term] = Coefficient(value, std_error, t, two_sided_p(t, model.dof))
        else:
            coefficients[term] = Coefficient(value, std_error, None, None)
    return coefficients


def data_rows(fit: Fit, rows: UsedRows) -> Rows:
    """Lists the runs of an experiment. The settings of a run are the mean of its rows', as in the fit."""
    response = fit.model.response
    factors = [name for name in rows.columns if name != response]
    indices_of_run = defaultdict(list)
    for index, label in enumerate(rows.labels or rows.lines):
        indices_of_run[str(label)].append(index)

    listed = []
    for run in fit.runs[:_MOST_LISTED_RUNS]:
        indices = indices_of_run[run.label]
        settings = [significant(rows.columns[name][indices].mean(), 6) for name in factors]
        note = _run_note(run.outlier, run.influential)
        listed.append([run.label, *settings, significant(run.value, 6), significant(run.predicted, 6), note])

    label_title = pgettext("column of an experiment", "run") if rows.labels else pgettext("column", "line")
    header = [label_title, *factors, response, pgettext("column", "predicted"), pgettext("column", "note")]
    if len(fit.runs) > _MOST_LISTED_RUNS:
        caption = _(
            "The runs of {name}: the first {listed} of {total}",
            name=response,
            listed=_MOST_LISTED_RUNS,
            total=grouped(len(fit.runs)),
        )
    else:
        caption = _("The runs of {name}", name=response)
    return Rows(header, listed, caption)


def _run_note(is_outlier: bool, is_influential: bool) -> Text | str:
    if is_outlier:
        return pgettext("run of an experiment", "outlier")
    if is_influential:
        return pgettext("run of an experiment", "influential")
    return ""


def _residual_charts(residuals: Sequence[float], markers: _RunMarkers) -> SideBySide:
    """Draws the residuals in the order of the runs, and as a normal probability plot."""
    count = len(residuals)
    y_title = pgettext("axis", "residual")
    in_order = Chart(_("Residuals in order: a slope means drift"), pgettext("axis of an experiment", "run"), y_title)
    _add_runs(in_order, range(1, count + 1), residuals, markers, expected=[0] * count)

    # Blom's plotting positions are (i − 3/8) / (n + 1/4), for ranks i from 1.
    ranks = np.argsort(np.argsort(residuals)) + 1
    z_scores = special.ndtri((ranks - 3 / 8) / (count + 1 / 4))
    normality = Chart(_("Normal residuals follow the line"), pgettext("axis", "normal score"), y_title)
    _add_runs(normality, z_scores.tolist(), residuals, markers, expected=(z_scores * np.std(residuals)).tolist())
    return SideBySide([in_order, normality])


def _add_runs(
    chart: Chart, x: Sequence[float], y: Sequence[float], markers: _RunMarkers, expected: Sequence[float]
) -> None:
    """Draws a point for each run, over the straight line of the `expected` values."""
    ends = [int(np.argmin(x)), int(np.argmax(x))]
    chart.add_scatter(
        x=[x[index] for index in ends],
        y=[expected[index] for index in ends],
        mode="lines",
        line={"color": PALE, "width": 1.5},
        hoverinfo="skip",
    )
    ordinary = [index for index, is_suspect in enumerate(markers.is_suspect) if not is_suspect]
    suspect = [index for index, is_suspect in enumerate(markers.is_suspect) if is_suspect]
    dot = {"color": BLUE, "size": 5}
    cross = {"color": BAD, "size": 8, "symbol": "x"}
    for indices, marker in (ordinary, dot), (suspect, cross):
        chart.add_scatter(
            x=[x[index] for index in indices],
            y=[y[index] for index in indices],
            text=[markers.labels[index] for index in indices],
            mode="markers",
            marker=marker,
            hoverinfo="x+y+text",
        )
    chart.layout["showlegend"] = False
