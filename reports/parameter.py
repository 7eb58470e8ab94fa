"""One parameter in the report of a cell: its forecast, its model, and the margins of its runs."""

from collections.abc import Iterator

import numpy as np
from plotly.graph_objects import Figure

from ..analysis import Tolerance
from ..core.records import Assessment, ModelVersion
from ..daemon.config.parameters import ParameterSettings
from .figures import EARLIER_RUNS, add_limits, add_mark, add_values, chance_figure, figure, outlook_figure, run_figure
from .formatting import shown
from .page import Block, Heading, Rows
from .report_data import Account, Life, Series, moment
from .verdict import chance, margin

_LISTED_RUNS = 12


def usage_left(at: Assessment | None) -> str:
    if not at or at.probability is None:
        return "–"
    if at.usage_left is None:
        return "no end in sight"
    low, left, high = (
        "∞" if each is None else f"{each:,.0f}" if each >= 2 else f"{each:.2g}"
        for each in (at.usage_left_p05, at.usage_left, at.usage_left_p95)
    )
    return "0" if high == "0" else f"{left} ({low}–{high})"


def parameter_blocks(account: Account, name: str) -> Iterator[Block]:
    settings, series = account.config.parameters[name], account.series[name]
    if not (lives := series.lives()):
        return
    at, present, tolerance = series.latest, lives[-1], Tolerance(*settings.limits)
    label, usage = ", ".join(filter(None, [name, settings.unit])), settings.usage or "measurement"
    yield Heading(label)
    if at:
        yield _facts(at, settings, account.timed)
        title = f"The present run{f' ({present.name})' if present.name else ''} and its forecast"
        earlier = [(each.usage, each.values) for each in lives[-1 - EARLIER_RUNS : -1]]
        yield run_figure(figure(title, usage, label), tolerance, (present.usage, present.values), earlier, at.fan)
    if at and at.probability is not None:
        past = [(used, p) for time_ns, used, p in series.chances if time_ns >= present.times_ns[0]]
        yield outlook_figure(usage, settings.p_min, past, at.outlook), *_delta_figure(at, settings)
        yield _model_in_words(at, settings, usage)
    if series.model:
        yield from _factor_model(series.model)
    if len(lives) > 1 or not at:
        yield _timeline(series, label, tolerance, account.timed)
    if settings.is_judged:
        yield _margins(lives, tolerance, account.timed)
    if series.flags:
        counts = ", ".join(f"{flag} ({count:,})" for flag, count in series.flags.most_common())
        yield f"Flagged measurements, which are left out: {counts}."


def _facts(at: Assessment, settings: ParameterSettings, timed: bool) -> dict[str, str]:
    return {
        f"At {moment(at.time_ns)[:16]}" if timed else "Last value": f"{at.value:.6g}",
        "P of the next part": chance(at.probability),
        f"Left until P < {settings.p_min:g}": usage_left(at),
        "Measurements in this run": f"{at.measurements:,}",
    }


def _model_in_words(at: Assessment, settings: ParameterSettings, usage: str) -> str:
    earlier = f" and from {at.earlier_runs} earlier run(s)" if at.earlier_runs else " alone"
    words = f"The model is a path of wear, learnt from this run{earlier}. Its level is {shown(at.mean, 6)}, it moves "
    words += f"by {shown(at.rate, 2)} for each unit of usage ({usage}), "
    words += f"and parts scatter about it with σ = {shown(at.scatter, 2)}."
    if settings.factors:
        words += " That is at the present setting of the factors, or at the worst recent one if it keeps changing."
    if at.offset is not None and abs(at.offset) >= (at.scatter or 0):
        words += f" The best correction of the size is {at.offset:+.2g} {settings.unit}".rstrip() + "."
    return words


def _delta_figure(at: Assessment, settings: ParameterSettings) -> Iterator[Figure]:
    """Around the middle of a tolerance with two limits, and otherwise around the level."""
    half = (settings.limits[1] - settings.limits[0]) / 2
    around = settings.limits[0] + half if np.isfinite(half) else at.mean
    if not around or at.mean is None or not at.scatter:
        return
    reach = max(abs(at.mean - around) + 4 * at.scatter, 1.2 * half if np.isfinite(half) else 0)
    widths = np.linspace(0, reach, 61)
    chances = [0, *(float(Tolerance(-each, each).probability(at.mean - around, at.scatter)) for each in widths[1:])]
    drawn = chance_figure("P against δ, for a normal scatter", f"δ, as a share of {around:.6g}", settings.p_min)
    drawn.add_scatter(x=widths / abs(around), y=chances, mode="lines", name="within ± δ", showlegend=True)
    yield add_mark(drawn, half / abs(around), "tolerance") if np.isfinite(half) else drawn


def _factor_model(model: ModelVersion) -> Iterator[Block]:
    rows = [
        [
            term,
            shown(each.value, 6),
            shown(each.std_error),
            shown(each.value / each.std_error if each.std_error else None, 3),
        ]
        if each
        else [term, "not known yet"]
        for term, each in model.coefficients.items()
    ]
    yield Rows(
        ["term", "value", "std error", "t"],
        rows,
        f"The {model.model} model of the factors, after {model.version:,} parts",
    )
    test = {None: "could not be made", True: "is passed", False: "is failed"}[model.adequate]
    yield f"R² {shown(model.r2, 3)}, scatter {shown(model.residual_sd, 3)}. The test for lack of fit {test}."


def _timeline(series: Series, label: str, tolerance: Tolerance, timed: bool) -> Figure:
    values = np.asarray(series.values)
    x = np.asarray(series.times_ns) // 10**6 if timed else np.arange(1, len(values) + 1)
    drawn = figure(f"All {len(values):,} measurements", "time, UTC" if timed else "measurement", label)
    add_limits(add_values(drawn, x.astype("datetime64[ms]") if timed else x, values, tolerance), tolerance, values)
    return drawn


def _margins(lives: list[Life], tolerance: Tolerance, timed: bool) -> Rows:
    rows = [
        [
            each.name or "–",
            *[moment(each.times_ns[0])] * timed,
            f"{len(each.values):,}",
            *(f"{value:.6g}" for value in each.extremes),
            np.count_nonzero((each.values < tolerance.lower) | (each.values > tolerance.upper)),
            margin(tolerance, *each.extremes),
        ]
        for each in lives[-_LISTED_RUNS:]
    ]
    which = f"the last {_LISTED_RUNS} of {len(lives):,} runs" if len(lives) > _LISTED_RUNS else "each run"
    header = ["run", *["from, UTC"] * timed, "measured", "lowest", "highest", "outside", "margin K"]
    return Rows(header, rows, f"Margins of {which}: K, the allowed value over the extreme, must stay over 1")
