"""Reading a table of up to a million parts, each size in a process of its own. The last line is JSON."""

import json
import multiprocessing
import resource
import time

from dopusk.protocols.tables.reader import read_table

SIZES = 125_000, 250_000, 500_000, 1_000_000


def measure(rows: int) -> dict[str, float]:
    data = bytearray("инструмент;деталь;диаметр;Ra\r\n".encode("cp1251"))
    for part in range(rows):
        data += f"T{part // 200};{part};19,{9800 + part * 37 % 200};0,{60 + part % 30}\r\n".encode()
    before_kib, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    table = read_table(bytes(data), "parts.csv")
    lines, values = table.numbers([table.index("деталь"), table.index("диаметр")])
    seconds = time.process_time() - start
    assert (len(lines), values[0].sum(), values[1].min()) == (rows, rows * (rows - 1) / 2, 19.98)
    memory_mb = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kib) * 1024 / 1e6
    return {"rows": rows, "file_mb": len(data) / 1e6, "seconds": seconds, "memory_mb": memory_mb}


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        runs = pool.map(measure, SIZES, chunksize=1)
    for run in runs:
        print("{rows:>9,} rows, {file_mb:5.1f} MB: {seconds:5.2f} s, {memory_mb:4.0f} MB".format(**run))
    first, last = runs[0], runs[-1]
    growth = {f"{key}_growth": last[key] / first[key] for key in ("file_mb", "seconds", "memory_mb")}
    print(json.dumps({**last, **growth}))


if __name__ == "__main__":
    main()
