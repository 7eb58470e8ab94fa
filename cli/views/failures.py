"""A failure log's figures and a cycle time as JSON and as text."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ...analysis.reliability.distributions.fit import LawFit, fit_laws
from ...analysis.reliability.distributions.times import Erlang
from ...analysis.reliability.failure_log import Cause, Dependability
from ...reports.summaries.failures import Series as Series
from ...reports.summaries.failures import cdf_rows as cdf_rows
from ...reports.summaries.failures import cycle_findings as cycle_findings
from ...reports.summaries.failures import figure_rows as figure_rows
from ...reports.summaries.failures import law_rows as law_rows
from ...reports.summaries.failures import log_findings as log_findings
from ...reports.summaries.failures import loss_rows as loss_rows
from ...reports.summaries.failures import mode_rows as mode_rows


def fit_series(causes: Sequence[Cause], seed: int) -> list[Series]:
    return [
        Series(cause.name, what, times, fit_laws(times, seed=seed))
        for cause in causes
        for what, times in (("uptime", cause.uptimes), ("repair", cause.repairs))
    ]


def log_json(figures: Dependability, series: Sequence[Series]) -> dict[str, Any]:
    laws: dict[str, dict[str, object]] = {}
    for each in series:
        laws.setdefault(each.cause, {})[each.what] = {
            "ended": len(each.times.ended),
            "censored": len(each.times.censored),
            "verdict": each.verdict,
            "best": each.fits[0].name if each.fits else None,
            "fits": {fit.name: _fit_json(fit) for fit in each.fits},
        }
    return {**asdict(figures), "laws": laws}


def _fit_json(fit: LawFit) -> dict[str, object]:
    order = {"order": len(fit.law.rates)} if isinstance(fit.law, Erlang) else {}
    tests = {"p": fit.p, "chi_square": fit.chi_square and asdict(fit.chi_square)}
    return {**order, **asdict(fit.law), "mean": fit.law.mean, "aic": fit.aic, **tests}
