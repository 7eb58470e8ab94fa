"""`make bench`: the whole daemon beside a plain script, and under load (docs/figures.md). The last line is JSON."""

import json
import shutil
import statistics
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np

from dopusk.daemon.replay.player import SessionReplay
from dopusk.daemon.store.listing import sessions_in
from tests.support.servers import Mosquitto
from tests.support.waiting import until

from . import script
from .rig import CHANNELS, RATE_HZ, cpu_s, peak_mb, rig

ROUNDS, STREAM_S = 3, 8
SHORT_S, LOAD_S = 3, 15
TIMED_PARTS, PART_EVERY_S = 400, 0.06


class Run(NamedTuple):
    samples_per_cpu_s: float
    bytes_per_sample: float
    replay_speed: float


def run_script(seconds: int) -> float:
    with rig(1, seconds) as bench:
        samples, arguments = CHANNELS * RATE_HZ * seconds, [bench.cell.folder / "box0", bench.receiver.url]
        with subprocess.Popen([sys.executable, script.__file__, *arguments, str(CHANNELS), str(RATE_HZ)]) as process:
            try:
                return samples / bench.cost_s(process, lambda: bench.receiver.counts["values"] == samples)
            finally:
                process.kill()


def run_daemon(seconds: int, boxes: int = 1, raw: bool = False) -> Run:
    with rig(boxes, seconds) as bench:
        cell, channels = bench.cell, boxes * CHANNELS
        samples = channels * RATE_HZ * seconds
        cell.config["influx"]["whole"] = list(cell.load().channels) if raw else []
        expected = {"means": channels * seconds, "values": 4 * channels * seconds + raw * samples}
        daemon = bench.launch()
        cost_s = bench.cost_s(daemon.process, lambda: bench.receiver.counts == expected)
        assert sum(each["samples"] for each in daemon.state()["channels"].values()) == samples
        daemon.stop()
        paths, began_s = list(sessions_in(cell.data_dir).values()), time.perf_counter()
        for _ in (replay := SessionReplay(paths)):
            pass
        replay_s = time.perf_counter() - began_s
        assert replay.as_recorded
        return Run(samples / cost_s, sum(path.stat().st_size for path in paths) / samples, seconds / replay_s)


def run_load() -> dict[str, float | None]:
    """Eight boxes with no memory to hide a delay. Then a gauge as well, whose every fourth part is bad."""
    with rig(8, None, model=1) as bench:
        cell, broker = bench.cell, Mosquitto(bench.cell.folder / "mosquitto")
        gauge, delays_s = cell.plug_gauge("part", "d"), []
        cell.config["parameters"]["d"] = {"upper": 10, "usage": "part"}
        try:
            if has_broker := bool(shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")):
                cell.config["mqtt"] = {"url": broker.start().url}
            else:
                print("Alerts are not timed without Mosquitto: apt-get install mosquitto")
            daemon = cell.start()
            began_s, began_cpu_s = time.monotonic(), cpu_s(daemon.process)
            time.sleep(LOAD_S)
            cores = (cpu_s(daemon.process) - began_cpu_s) / (time.monotonic() - began_s)
            if has_broker:
                with broker.subscribed("dopusk/bench/alerts") as heard:
                    printed_s = {}
                    for part, noise in enumerate(np.random.default_rng(0).normal(0, 0.05, TIMED_PARTS)):
                        printed_s[part] = time.monotonic()
                        gauge.print(f"{part},{9 + 2 * (part % 4 == 0) + noise:.3f}")
                        time.sleep(PART_EVERY_S)
                    until(lambda: any(json.loads(each.payload)["usage"] == TIMED_PARTS - 1 for each in heard))
                alerts = [(each.timestamp, json.loads(each.payload)) for each in heard]
                delays_s = [at_s - printed_s[alert["usage"]] for at_s, alert in alerts if alert["parameter"] == "d"]
            sent, memory_mb = bench.sent(), peak_mb(daemon.process)
            until(
                lambda: (
                    sum(each["samples"] + each["lost_samples"] for each in daemon.state()["channels"].values()) >= sent
                )
            )
            lost = sum(each["lost_samples"] for each in daemon.state()["channels"].values())
        finally:
            broker.stop()
    median_ms, p99_ms = (1000 * np.percentile(delays_s, [50, 99])).tolist() if delays_s else (None, None)
    return {
        "load_cores": cores,
        "load_mb": memory_mb,
        "load_lost_samples": lost,
        "alerts_timed": len(delays_s),
        "alert_median_ms": median_ms,
        "alert_p99_ms": p99_ms,
    }


def main() -> None:
    rounds = []
    for _ in range(ROUNDS):
        rounds.append([run_script(STREAM_S), run_daemon(STREAM_S, raw=True)[0], run_daemon(STREAM_S)[0]])
        print("M samples a CPU-second: script {:.2f}, raw {:.2f}, default {:.2f}".format(*np.divide(rounds[-1], 1e6)))
    by_script, raw, default = map(statistics.median, zip(*rounds, strict=True))
    short, long, wide = run_daemon(SHORT_S), run_daemon(10 * SHORT_S), run_daemon(SHORT_S, boxes=10)
    figures = {
        "raw_ratio": raw / by_script,
        "default_ratio": default / by_script,
        **{
            f"{name}_samples_per_cpu_s": each
            for name, each in (("script", by_script), ("raw", raw), ("default", default))
        },
        "bytes_per_sample": long.bytes_per_sample,
        "replay_speed": long.replay_speed,
        "cost_at_ten_times_the_duration": short.samples_per_cpu_s / long.samples_per_cpu_s,
        "cost_at_ten_times_the_channels": short.samples_per_cpu_s / wide.samples_per_cpu_s,
        **run_load(),
    }
    print(json.dumps({name: each and float(f"{each:.3g}") for name, each in figures.items()}))


if __name__ == "__main__":
    main()
