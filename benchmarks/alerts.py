"""How often simulated cells get a false alert, and how timely the true ones are.

Run as `python benchmarks/alerts.py [TOOLS]`. The last line is JSON.
"""

import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import special

from dopusk.core.records import Alert, Part
from dopusk.daemon.config.model import Config
from dopusk.daemon.monitor import Monitor

HORIZON, P_MIN = 30, 0.95
SHAPES = {
    "line": lambda share: share,
    "run-in": lambda share: 0.35 * -np.expm1(-share / 0.06) + 0.65 * share,
    "three stages": lambda share: 0.25 * -np.expm1(-share / 0.05) + 0.4 * share + 0.35 * share**5,
    "exponential": lambda share: np.expm1(2.5 * share) / np.expm1(2.5),
    "root": lambda share: share**0.6,
}


def monitor_for(lower: float, upper: float) -> Monitor:
    parameter = {"lower": lower, "upper": upper, "horizon": HORIZON, "p_min": P_MIN, "reset_on": "tool"}
    return Monitor(Config.model_validate({"cell": {"name": "bench"}, "parameters": {"y": parameter}}))


def raised(monitor: Monitor, tool: int, values: Iterable[float]) -> Iterator[Alert]:
    for line, value in enumerate(values):
        results = monitor.feed(
            Part(10**9 * (100_000 * tool + line), "gauge", line, {"tool": str(tool), "y": str(value)})
        )
        yield from (each for each in results if isinstance(each, Alert) and each.state == "raised")


def stable(parts: int, life: int, cells: int, seed: int) -> Counter[str]:
    """Cpk 1.33: the limits are 4 σ from the mean."""
    random, kinds = np.random.default_rng(seed), Counter[str]()
    for _ in range(cells):
        monitor = monitor_for(-4, 4)
        for tool in range(parts // cells // life):
            kinds.update(alert.kind for alert in raised(monitor, tool, random.normal(0, 1, life).round(3)))
    return kinds


def leads(tools: int, tools_a_cell: int, one_shape: bool, obeyed: bool, seed: int) -> np.ndarray:
    """Parts from the first warning until the true probability falls under p_min. An obeyed one changes the tool."""
    random, found = np.random.default_rng(seed), []
    for _ in range(tools // tools_a_cell):
        room, usual_life, shape = random.uniform(6, 25), random.uniform(100, 300), random.choice(list(SHAPES))
        monitor = monitor_for(-5, room + float(special.ndtri(P_MIN)))
        for tool in range(tools_a_cell):
            life, shape = usual_life * random.lognormal(0, 0.3), shape if one_shape else random.choice(list(SHAPES))
            parts, start = np.arange(1, int(life) + 6), random.normal(0, 0.5)
            values = start + (room - start) * SHAPES[shape](parts / life) + random.normal(0, 1, len(parts))
            warnings = (
                each.usage for each in raised(monitor, tool, values) if each.kind in ("predicted", "unreliable")
            )
            first = next(warnings, None) if obeyed else next(iter(list(warnings)), None)
            found.append(life - (first or np.inf))
    return np.array(found)


def main() -> None:
    tools, figures = int(sys.argv[1]) if sys.argv[1:] else 200, {}
    parts = 200 * tools
    for name, life, cells in (
        ("one long run", parts // 4, 4),
        ("a new tool every 100 parts", 100, 4),
        ("first tools", 100, parts // 100),
    ):
        kinds = stable(parts, life, cells, seed=1)
        figures[f"false alerts in 10,000 parts, {name}"] = 10_000 * (kinds["predicted"] + kinds["unreliable"]) / parts
        print(f"stable, {name}: {dict(kinds)} in {parts} parts", flush=True)
    cases = {
        "one shape a cell": (20, True, False),
        "one shape a cell, changed when warned": (20, True, True),
        "mixed shapes": (20, False, False),
        "first tools": (1, True, False),
    }
    for name, case in cases.items():
        found = leads(tools, *case, seed=2)
        figures[f"timely, {name}"] = timely = float(np.mean((found >= 5) & (found <= 3 * HORIZON)))
        late, early = np.sum(found < 5), np.sum(found > 3 * HORIZON)
        print(
            f"wearing, {name}: {timely:.1%} timely, {late} late, {early} early, median lead {np.median(found):.0f}",
            flush=True,
        )
    print(json.dumps(figures))


if __name__ == "__main__":
    main()
