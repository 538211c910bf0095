"""The usual JAGS model of `phi ~ mass, p ~ mass`: a hidden mass and life for every animal."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

_MODEL = """
model {
  for (k in 1:2) { a[k] ~ dnorm(0, 0.1); b[k] ~ dnorm(0, 0.1) }
  for (t in 1:(T - 1)) { mu[t] ~ dnorm(0, 0.001) }
  tau ~ dgamma(0.01, 0.01)
  for (i in 1:N) {
    for (t in (first[i] + 1):end[i]) {
      z[i, t] ~ dnorm(z[i, t - 1] + mu[t - 1], tau)
      alive[i, t] ~ dbern(alive[i, t - 1] * ilogit(a[1] + a[2] * (z[i, t - 1] - centre) / spread))
      y[i, t] ~ dbern(alive[i, t] * ilogit(b[1] + b[2] * (z[i, t] - centre) / spread))
    }
  }
}
"""


def drift(table: pd.DataFrame, burn: int, draws: int) -> tuple[pd.DataFrame, float]:
    """Draws of markpy's coefficients from one chain, and the seconds taken.

    `table` has id, time (1, 2, ...), mass and released.
    """
    times = range(1, table["time"].max() + 1)
    z, kept = (
        table.pivot(index="id", columns="time", values=c).reindex(columns=times)
        for c in ("mass", "released")
    )
    y, z, occasion = kept.notna().to_numpy(), z.to_numpy(), np.arange(len(times))
    first, last = np.isfinite(z).argmax(axis=1), len(times) - 1 - y[:, ::-1].argmax(axis=1)
    end = np.where((kept == 0).any(axis=1), last, len(times) - 1)
    alive = np.where((occasion >= first[:, None]) & (occasion <= last[:, None]), 1, np.nan)
    centre, spread, used = np.nanmean(z), np.nanstd(z), (end > first) & np.isfinite(z).any(axis=1)
    data = {"z": z, "y": y, "alive": alive, "first": first + 1, "end": end + 1}
    data = {name: values[used] for name, values in data.items()}
    data |= {"N": used.sum(), "T": len(times), "centre": centre, "spread": spread}
    monitors = "".join(f"monitor {name}\n" for name in ("a", "b", "mu", "tau"))
    script = 'model in "m"\ndata in "d"\ncompile\nparameters in "i"\ninitialize\n'
    script += f"update {burn}\n{monitors}update {draws}\ncoda *\n"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        seed = '.RNG.name <- "base::Mersenne-Twister"\n.RNG.seed <- 1\n'
        inits = seed + _dump({"tau": spread**-2, "mu": np.zeros(len(times) - 1)})
        for file, text in {"m": _MODEL, "d": _dump(data), "i": inits, "s": script}.items():
            (folder / file).write_text(text)
        start = time.perf_counter()
        subprocess.run(["jags", "s"], cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - start
        values = np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(-1, draws)
    curves = [
        row for a, b in (values[:2], values[2:4]) for row in (a - b * centre / spread, b / spread)
    ]
    return pd.DataFrame([*curves, *values[4:-1], -np.log(values[-1])]).T, seconds


def _dump(data: dict[str, object]) -> str:
    lines = []
    for name, value in data.items():
        array = np.asarray(value, float)
        numbers = f"c({', '.join(map(str, array.ravel('F').tolist()))})".replace("nan", "NA")
        shaped = f"structure({numbers}, .Dim = c{array.shape})" if array.ndim == 2 else numbers
        lines.append(f'"{name}" <- {shaped}\n')
    return "".join(lines)
