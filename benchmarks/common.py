"""Where the benchmark studies and the time unit F come from."""

import os
import subprocess
import sys
from pathlib import Path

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
