"""The forecasts of a table's runs as a page."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..analysis import Tolerance
from ..analysis.prognostics.backtest import Measured
from .figures import EARLIER_RUNS, figure, outlook_figure, run_figure
from .page import Block, Heading

_DRAWN_RUNS = 8


def forecast_blocks(
    runs: Mapping[str, Measured], result: Mapping[str, Any], tolerance: Tolerance, usage: str, value: str
) -> Iterator[Block]:
    """The last of the runs that have not reached a limit are drawn, or else the very last."""
    going = [each for each in result["runs"] if not each["reached"]] or result["runs"][-1:]
    if len(going) > _DRAWN_RUNS:
        yield f"The last {_DRAWN_RUNS} of the {len(going)} unfinished runs are drawn."
    for each in going[-_DRAWN_RUNS:]:
        run = runs[each["run"]]
        others = [(other.usage, other.values) for other in runs.values() if other is not run][-EARLIER_RUNS:]
        yield Heading(f"Run {each['run']}" if len(runs) > 1 else value)
        drawn = figure("The measurements and their forecast", usage, value)
        yield run_figure(drawn, tolerance, (run.usage, run.values), others, each["fan"] or ())
        if each["outlook"]:
            yield outlook_figure(usage, result["p_min"], [(each["usage"], each["probability"])], each["outlook"])
