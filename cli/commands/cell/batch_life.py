"""`dopusk cell batch-life` gives the service life of a batch of parts from the scatter of their quality."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from ....core.errors import InputError
from ....protocols.tables.options import NO_OPTIONS, TableOptions
from ...optional_config import find_config
from ...options import Json, OptionalConfig, Plot, Where, fraction, protect_inputs
from ...printing import print_json, print_lines, print_table
from ...table_options import reads_tables

if TYPE_CHECKING:
    from ....analysis import LifeLine, LifeTable
    from ...loaders.batches import BatchReport

_SOURCES_HELP = (
    "Measured parts: a table, or a session as `export` names it. Two are compared; none gives the paper's table."
)

_SIGMAS_FROM_BEST_TO_WORST = 6
"""The best and the worst part lie three standard deviations to either side of the mean."""


class _LifeCurve(NamedTuple):
    """One batch's life by quality, as the figure takes it."""

    name: str
    table: "LifeTable"
    parts: int | None
    """How many parts were measured, or None for a batch that is only assumed."""


@dataclass(frozen=True)
class _Result:
    """What was found of one or two batches, in each form in which it is shown."""

    curves: list[_LifeCurve]
    findings: list[str]
    as_json: dict[str, Any]


@reads_tables
def batch_life(
    best_life: Annotated[float, typer.Option(help="The life of the best part, b₀, in any unit.")],
    worst_life: Annotated[float, typer.Option(help="The life of the worst part, b₆.")],
    sources: Annotated[list[str] | None, typer.Argument(metavar="[BATCH [BATCH]]", help=_SOURCES_HELP)] = None,
    value: Annotated[str | None, typer.Option(metavar="NAME", help="The column or parameter that limits life.")] = None,
    best_at: Annotated[float | None, typer.Option(help="Its value in the best part; by default mean − 3σ.")] = None,
    worst_at: Annotated[float | None, typer.Option(help="Its value in the worst part; by default mean + 3σ.")] = None,
    where: Where = None,
    versus: Annotated[
        list[str] | None, typer.Option(metavar="COL=VALUE", help="The second batch's rows, in place of --where.")
    ] = None,
    confidence: Annotated[float, typer.Option(callback=fraction, help="Of the limits and the comparison.")] = 0.95,
    config: OptionalConfig = None,
    plot: Plot = None,
    form: TableOptions = NO_OPTIONS,
    as_json: Json = False,
) -> None:
    """Turn the scatter of a quality parameter into the service life of a batch, or compare two batches."""
    from ...loaders.batches import judge_batches, read_batch

    sources = sources or []
    protect_inputs(plot, config, *sources)
    ends = _ends(best_at, worst_at)
    line = _life_line(best_life, worst_life, ends)
    if value and len(sources) in (1, 2):
        batches = [
            read_batch(source, value, conditions, find_config(config), form)
            for source, conditions in _batch_selections(sources, where or [], versus or [])
        ]
        result = _of_measured_batches(judge_batches(batches, best_life, worst_life, ends, confidence))
    elif sources or value or where or versus:
        raise InputError("name one or two tables or sessions, and with --value the column or parameter to read")
    else:
        result = _of_normal_batch(line)

    if plot:
        from ....reports.page import write_plot
        from ....reports.system_figures import life_figure

        unnamed_axis = "x" if ends else "x, in σ"
        figure = life_figure(result.curves, value or unnamed_axis)
        write_plot(plot, "Batch life", [*result.findings, figure], *sources)
    if as_json:
        print_json(result.as_json)
        return
    if len(result.curves) == 1:
        _print_bins(result.curves[0].table)
    print_lines(result.findings)


def _ends(best_at: float | None, worst_at: float | None) -> tuple[float, float] | None:
    """The parameter's values in the best and in the worst part, if they are given."""
    if best_at is None and worst_at is None:
        return None
    if best_at is None or worst_at is None:
        raise InputError("give both --best-at and --worst-at, or neither")
    return best_at, worst_at


def _life_line(best_life: float, worst_life: float, ends: tuple[float, float] | None) -> "LifeLine":
    from ....analysis import LifeLine

    try:
        return LifeLine(best_life, worst_life, *ends) if ends else LifeLine(best_life, worst_life)
    except ValueError as error:
        raise InputError(str(error)) from None


def _batch_selections(sources: list[str], where: list[str], versus: list[str]) -> list[tuple[str, list[str]]]:
    """Each batch's source, with the conditions on its rows. With --versus, one source can give both batches."""
    selections = [(sources[0], where)]
    if versus or len(sources) == 2:
        selections.append((sources[-1], versus or where))
    return selections


def _of_measured_batches(report: "BatchReport") -> _Result:
    from ...views.systems import batch_findings, batches_json

    curves = [_LifeCurve(batch.name, life.table, life.parts) for batch, life in report.lives]
    return _Result(curves, batch_findings(report), batches_json(report))


def _of_normal_batch(line: "LifeLine") -> _Result:
    """The life of a batch whose quality is normally distributed between the best part and the worst."""
    from ....analysis import life_table
    from ...views.systems import table_finding

    mean = (line.best_at + line.worst_at) / 2
    standard_deviation = abs(line.worst_at - line.best_at) / _SIGMAS_FROM_BEST_TO_WORST
    table = life_table(line, mean, standard_deviation)
    return _Result([_LifeCurve("batch", table, None)], [table_finding(table)], asdict(table))


def _print_bins(table: "LifeTable") -> None:
    header = ["from", "to", "life", "share", "life × share"]
    if table.bins[0].parts is not None:
        header.append("parts")
    rows = []
    for each in table.bins:
        row = [
            f"{each.start:.8g}",
            f"{each.end:.8g}",
            f"{each.life:.6g}",
            f"{each.share:.4g}",
            f"{each.contribution:.6g}",
        ]
        if each.parts is not None:
            row.append(str(each.parts))
        rows.append(row)
    print_table(header, rows)
    print()
