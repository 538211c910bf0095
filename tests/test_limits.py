"""Input past a limit is refused before it costs memory, and degenerate studies do no harm."""

import contextlib
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from studies import histories

import markpy as mp

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
UNDER_A_CAP = """
import gzip, resource, pandas as pd, markpy as mp
birds = mp.example("simulated-birds")
mp.fit("phi ~ 1", birds)
with open("big.csv", "wb") as file:
    file.truncate(600 * 2**20)
tags = birds.to_frame().assign(tag=[f"x{n}" for n in range(600)])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 2**20,) * 2)
for past_a_limit in [
    lambda: mp.read("big.csv"),
    lambda: mp.load("big.csv"),
    lambda: mp.read(pd.DataFrame({"ch": ["1" * 10**6]})),
    lambda: mp.read(pd.DataFrame({"ch": ["1"]}), occasions=10**10),
    lambda: mp.read(pd.DataFrame({"id": range(10**5), "time": range(10**5)})),
    lambda: mp.read(pd.DataFrame({"id": range(500), "time": 1, "state": range(500)})),
    lambda: mp.fit("phi ~ tag * time * cohort", mp.read(tags)),
    lambda: mp.fit("phi ~ (1 | tag:time:cohort)", mp.read(tags)),
    lambda: mp.fit("phi ~ " + " * ".join(f"I(mass^{n})" for n in range(60)), birds),
    lambda: mp.fit("phi ~ " + "sex + " * 10**5 + "1", birds),
    lambda: mp.fit("phi ~ " + "(" * 5000 + "sex" + ")" * 5000, birds),
    lambda: mp.fit("p ~ mixture", birds, mixtures=10**9),
    lambda: mp.select(birds, dict.fromkeys(["phi", "p", "psi", "pi"], ["1"] * 1000)),
    lambda: mp.all_subsets(" + ".join(f"x{n}" for n in range(60))),
]:
    try:
        past_a_limit()
    except mp.MarkpyError as error:
        print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_past_each_limit(tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.split() == ["refused"] * UNDER_A_CAP.count("lambda"), run.stderr[-2000:]


DEGENERATE = {
    "one animal": {"1101": 1},
    "no recaptures": {"1000": 5, "0100": 4, "0010": 3},
    "two occasions": {"11": 3, "10": 4, "01": 2},
    "always caught": {"1111": 4},
}


def every_family(counts):
    size = len(next(iter(counts)))
    table = pd.DataFrame({"ch": list(counts), "freq": list(counts.values())})
    seen = np.array([[mark == "1" for mark in ch] for ch in counts])
    masses = np.where(
        seen, 30 + np.random.default_rng(0).normal(size=seen.shape).cumsum(axis=1), np.nan
    )
    weighed = table.join(pd.DataFrame(masses, columns=[f"mass{t + 1}" for t in range(size)]))
    captures = pd.DataFrame(np.argwhere(seen), columns=["id", "time"])
    yield lambda: mp.CJS("phi ~ 1", histories(counts))
    yield lambda: mp.ArnasonSchwarz(
        "phi ~ 1, p ~ 1", histories({ch.replace("1", "2", 1): n for ch, n in counts.items()})
    )
    yield lambda: mp.Drift("phi ~ mass, drift(mass) ~ 1", mp.read(weighed))
    yield lambda: mp.POPAN("phi ~ 1", histories(counts))
    yield lambda: mp.POPAN("drift(mass) ~ 1", mp.read(weighed))
    yield lambda: mp.Closed("p ~ 1", histories(counts))
    yield lambda: mp.RobustDesign("f0 ~ 1", histories(counts, intervals=np.arange(size - 1) % 2))
    yield lambda: mp.Recovery(
        "phi ~ 1", histories({"0".join(ch) + "0": n for ch, n in counts.items()}, live_dead=True)
    )
    for baseline in ("constant", "nonparametric"):
        yield lambda kind=baseline: mp.ContinuousTime(
            "mortality ~ 1", mp.read(captures, continuous=True, end=size), baseline=kind
        )


@pytest.mark.parametrize("name", DEGENERATE)
def test_a_degenerate_study_is_fitted_or_refused(name):
    fitted = 0
    for build in every_family(DEGENERATE[name]):
        with contextlib.suppress(mp.MarkpyError):
            model = build()
            fit = model.fit(
                **{"restarts": 0}
                if model.compiled.options.get("baseline") != "nonparametric"
                else {}
            )
            assert np.isfinite(fit.llf)
            assert str(fit)
            fitted += 1
    assert fitted >= 4


def test_five_hundred_occasions_do_not_underflow():
    random = np.random.default_rng(0)
    counts = {"1" + "".join(random.choice(["0", "1"], 499)): 1 for _ in range(2)} | {
        "1" + "0" * 499: 1
    }
    for build in every_family(counts):
        model = build()
        if model.compiled.options.get("baseline") != "nonparametric":
            start = model.compiled.process.start()
            assert -np.inf < model.loglike(start) < -500
            assert np.isfinite(model.score(start)).all()
        else:
            assert model.fit().converged
