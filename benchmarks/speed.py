"""`make bench`: each piece of work in seconds, in units of F, and its peak memory.

speed.py [ROW ...]     the rows with these names, or all
speed.py --peers       also time marked on the large studies, which takes many minutes
speed.py --scaling     the studies at ten times their size, and four more axes of growth
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import peers
from common import floor_seconds
from workloads import ROWS, SCALED, run_program, write_studies


def measure(name: str, folder: Path) -> None:
    """In a process of its own, so that the peak memory is this row's."""
    warnings.simplefilter("ignore")
    row, times, peaks = (ROWS | SCALED)[name], [], []
    for _ in range(row.repeats):
        given = row.prepare(folder)
        start = time.perf_counter()
        row.run(given)
        times.append(time.perf_counter() - start)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    # Of the first run, since a later one also holds what Python has not yet freed of the last.
    megabytes = peaks[0] / (2**20 if sys.platform == "darwin" else 2**10)
    has_own_process = row.run is run_program
    print(json.dumps([statistics.median(times), float("nan") if has_own_process else megabytes]))


def main(arguments: list[str]) -> None:
    rows = SCALED if "--scaling" in arguments else ROWS
    names = [name for name in rows if name in arguments] or list(rows)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, __file__, "--write", folder, *names], check=True)
        floor = floor_seconds()
        print(f"F = {floor:.3f} s\n{'work':<24}{'seconds':>9}{'F':>8}{'target':>8}{'MB':>7}  peer")
        for name in names:
            command = [sys.executable, __file__, "--measure", folder, name]
            run = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True)
            seconds, peak = json.loads(run.stdout)
            peer = peers.ratio(name, Path(folder), seconds, "--peers" in arguments)
            target = rows[name].target or ""
            print(
                f"{name:<24}{seconds:>9.3f}{seconds / floor:>8.2f}{target:>8}{peak:>7.0f}  {peer}",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[3], Path(sys.argv[2]))
    elif sys.argv[1:2] == ["--write"]:
        write_studies(Path(sys.argv[2]), sys.argv[3:])
    else:
        main(sys.argv[1:])
