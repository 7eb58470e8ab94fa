"""The cheapest spares for 30 elements, over a range of systems and allowed risks. The last line is JSON."""

import itertools
import json
import statistics
import time

import numpy as np

from dopusk.analysis import Element, plan_spares, system_risk
from dopusk.analysis.reliability.risk import Standby

ELEMENTS = 30
HOURS = 16


def system(seed: int, standby: Standby, priced: bool) -> dict[str, Element]:
    """MTBFs of 100 to 5,000 h, losses of 20 to 2,000 and spares at 1 or at 10 to 500, all even in their logarithms."""
    lowest, highest = np.log([[100, 20, 10], [5000, 2000, 500]])
    rows = np.exp(np.random.default_rng(seed).uniform(lowest, highest, (ELEMENTS, 3))).tolist()
    return {
        f"e{at}": Element(1 / mtbf, loss, round(cost) if priced else 1, standby)
        for at, (mtbf, loss, cost) in enumerate(rows)
    }


def main() -> None:
    standbys: tuple[Standby, ...] = "hot", "cold"
    seconds, gaps, savings, proven = [], [], [], 0
    for seed, standby, priced, share in itertools.product(range(3), standbys, (False, True), (0.5, 0.2, 0.05, 0.001)):
        elements = system(seed, standby, priced)
        allowed = share * system_risk(elements, HOURS).risk
        start = time.process_time()
        plans = plan_spares(elements, HOURS, allowed)
        seconds.append(time.process_time() - start)
        assert plans.best
        assert plans.cost_bound
        proven += plans.proven
        gaps.append(plans.best.cost / plans.cost_bound - 1)
        savings.append(1 - plans.best.cost / plans.stepwise.cost)
    times = {"median_s": statistics.median(seconds), "slowest_s": max(seconds)}
    quality = {"proven": proven, "largest_gap": max(gaps), "median_saving": statistics.median(savings)}
    print(json.dumps({"elements": ELEMENTS, "cases": len(seconds), **times, **quality}))


if __name__ == "__main__":
    main()
