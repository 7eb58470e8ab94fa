"""A failure log's figures and a cycle time as JSON and as text."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ...analysis.reliability.cycle.cycle_time import CycleTime
from ...analysis.reliability.distributions.fit import LawFit, fit_laws
from ...analysis.reliability.distributions.times import Erlang
from ...analysis.reliability.failure_log import Cause, Dependability
from ...reports.summaries.cycle_time import cdf_table, cycle_sentences, failure_mode_table
from ...reports.summaries.failures import (
    FittedTimes,
    dependability_table,
    distribution_table,
    log_sentences,
    loss_table,
)
from .english import PlainTable, in_english, plain_table


def fit_series(causes: Sequence[Cause], seed: int) -> list[FittedTimes]:
    """Fits distributions to the uptimes and to the repair times of each cause."""
    all_series = []
    for cause in causes:
        all_series.append(FittedTimes(cause.name, "uptime", cause.uptimes, fit_laws(cause.uptimes, seed=seed)))
        all_series.append(FittedTimes(cause.name, "repair", cause.repairs, fit_laws(cause.repairs, seed=seed)))
    return all_series


def log_json(figures: Dependability, series: Sequence[FittedTimes]) -> dict[str, Any]:
    """Makes the JSON of `dopusk cell log`."""
    by_cause: dict[str, dict[str, object]] = {}
    for each in series:
        by_kind = by_cause.setdefault(each.cause, {})
        by_kind[each.kind] = {
            "ended": len(each.times.ended),
            "censored": len(each.times.censored),
            "verdict": each.verdict,
            "best": each.fits[0].name if each.fits else None,
            "fits": {fit.name: _fit_json(fit) for fit in each.fits},
        }
    return {**asdict(figures), "laws": by_cause}


def _fit_json(fit: LawFit) -> dict[str, object]:
    order = {"order": len(fit.law.rates)} if isinstance(fit.law, Erlang) else {}
    return {
        **order,
        **asdict(fit.law),
        "mean": fit.law.mean,
        "aic": fit.aic,
        "p": fit.p,
        "chi_square": asdict(fit.chi_square) if fit.chi_square else None,
    }


def log_findings(figures: Dependability) -> list[str]:
    return in_english(log_sentences(figures))


def dependability_rows(figures: Dependability) -> PlainTable:
    return plain_table(dependability_table(figures))


def loss_rows(figures: Dependability) -> PlainTable:
    return plain_table(loss_table(figures))


def distribution_rows(series: Sequence[FittedTimes]) -> PlainTable:
    return plain_table(distribution_table(series))


def cycle_findings(result: CycleTime) -> list[str]:
    return list(cycle_sentences(result))


def mode_rows(result: CycleTime) -> PlainTable:
    return plain_table(failure_mode_table(result))


def cdf_rows(result: CycleTime) -> PlainTable:
    return plain_table(cdf_table(result))
