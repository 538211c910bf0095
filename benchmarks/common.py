"""What the benchmarks share: their studies, the time unit F, and summaries of replicates."""

import os
import runpy
import subprocess
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

ROOT = Path(__file__).resolve().parent.parent
BENCH = Path(os.environ.get("MARKPY_BENCH", ROOT.parent / "shared" / "bench"))
REFERENCE = Path(os.environ.get("MARKPY_REFERENCE", ROOT.parent / "shared" / "reference"))


def run_bench_script(name: str, *arguments: object) -> str:
    if not (BENCH / name).is_file():
        sys.exit(f"No {name} in {BENCH}. Set MARKPY_BENCH to the folder that holds it.")
    command = [sys.executable, str(BENCH / name), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def floor_seconds() -> float:
    """F: a C loop's time to fit one CJS model to the `cjs` study, on one thread."""
    return float(run_bench_script("floor.py").split()[2])


def simulated(study: str, *arguments: Any) -> Any:
    """One of the studies of tools/make_examples.py, which do not use markpy."""
    return runpy.run_path(str(ROOT / "tools" / "make_examples.py"))[study](*arguments)


def replicates(study: Callable[[int], Any], default: int) -> list[Any]:
    """`study(seed)` on all cores, as often as the command line's last argument says."""
    count = int(sys.argv[-1]) if sys.argv[-1].isdecimal() else default

    def quietly(seed: int) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return study(seed)

    return Parallel(n_jobs=-1)(delayed(quietly)(seed) for seed in range(count))


def recovery(truth: Mapping[str, float], results: Any) -> pd.DataFrame:
    """Bias and coverage. `results` is (replicates, quantities, 3): estimate, lower and upper.

    A replicate without limits counts as a miss.
    """
    estimate, lower, upper = np.moveaxis(np.array(results, float), 2, 0)
    true = np.array(list(truth.values()))
    columns = {
        "truth": true,
        "mean": estimate.mean(axis=0),
        "bias_in_sd": (estimate.mean(axis=0) - true) / estimate.std(axis=0),
        "coverage": 100 * ((lower <= true) & (true <= upper)).mean(axis=0),
    }
    return pd.DataFrame(columns, list(truth)).round(3)
