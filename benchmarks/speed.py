"""Times building and fitting a model, with standard errors, in seconds and in units of F."""

import statistics
import tempfile
import time
from pathlib import Path

from common import floor_seconds, run_bench_script

import markpy as mp

if __name__ == "__main__":
    floor = floor_seconds()
    with tempfile.TemporaryDirectory() as folder:
        run_bench_script("make_workloads.py", folder)
        times = []
        for _ in range(5):
            data = mp.read(Path(folder) / "cjs.csv")
            start = time.perf_counter()
            fit = mp.fit("phi ~ weight + time, p ~ sex + time", data)
            assert fit.bse.notna().any()
            times.append(time.perf_counter() - start)
    seconds = statistics.median(times)
    print(f"F = {floor:.3f} s")
    print(f"cjs study: -2lnL {-2 * fit.llf:.3f} in {seconds:.3f} s = {seconds / floor:.2f} F")
