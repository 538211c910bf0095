"""The work that speed.py times. Each covers building, fitting, counting and standard errors."""

import contextlib
import io
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import growing_studies
from common import BENCH, REFERENCE

import markpy as mp
from markpy.standin import command, launcher

FORMULAS = {
    "cjs": "phi ~ weight + time, p ~ sex + time",
    "multistate": "phi ~ stratum + time + weight, p ~ stratum, psi ~ -1 + stratum:tostratum",
    "drift": "phi ~ mass, p ~ mass, drift(mass) ~ -1 + time",
}
SIZES = {"cjs": (20_000, 15), "multistate": (5_000, 12), "drift": (31_240, 19)}
# For scaling, no coefficient belongs to one occasion, so that only the data grow.
STEADY = {name: f.replace("-1 + time", "1").replace(" + time", "") for name, f in FORMULAS.items()}
DIPPER = dict.fromkeys(["phi", "p"], ("1", "time", "sex", "sex * time"))
TROUT = {
    "rivers": "phi ~ mass + stratum, p ~ stratum, psi ~ -1 + stratum:tostratum + mass, "
    "drift(mass) ~ stratum",
    "length": "phi ~ mass + length",
}
GEESE = "phi ~ stratum * time, p ~ stratum * time, psi ~ -1 + stratum:tostratum:time"
LONG_RUNS = [f"Multistrata-{run}" for run in ("104210", "dda83f", "fc9ec9")]
MANY = {
    "phi": [
        "1",
        "weight + age",
        "time + weight",
        "sex + weight",
        "sex + weight + age",
        "region + weight + age",
        "region + time + weight",
        "region + sex + weight",
    ],
    "p": ["1", "time", "sex", "td", "td + sex", "td + sex + age", "region + sex + age"],
}


class Row(NamedTuple):
    prepare: Callable[[Path], Any]
    run: Callable[[Any], Any]
    target: float | None = None
    repeats: int = 5


def read(file: str, folder: Path) -> mp.Encounters:
    return mp.read(folder / f"{file}.csv")


def dippers(_: Path) -> mp.Encounters:
    return mp.read(REFERENCE / "data/cjs-dipper.csv", groups=["sex"])


def dipper_fit(folder: Path) -> mp.Fit:
    return mp.fit("phi ~ time, p ~ 1", dippers(folder))


def bootstrap(found: mp.Fit) -> None:
    assert found.bootstrap(1000, seed=1).real()["se"].notna().all()


def profile(found: mp.Fit) -> None:
    assert found.profile("phi")["lower"].notna().all()


def grown(study: str, size: int, _: Path) -> mp.Encounters:
    return mp.read(getattr(growing_studies, study)(size))


def trout(name: str, copies: int, _: Path) -> mp.Encounters:
    """Further copies have their measurements jittered, so that no two are pooled."""
    import numpy as np
    import pandas as pd

    table, random = (
        pd.read_csv(REFERENCE / "studies/west-brook-rivers.csv"),
        np.random.default_rng(0),
    )
    table = pd.concat([table.assign(id=table["id"].astype(str) + f"-{at}") for at in range(copies)])
    if copies > 1:
        table[["mass", "length"]] += random.uniform(-0.05, 0.05, (len(table), 2))
    return mp.read(table, time="occasion", **({"state": "river"} if name == "rivers" else {}))


def fit(formula: str, data: mp.Encounters, family: str | None = None) -> None:
    found = mp.fit(formula, data, family=family)
    assert found.converged
    assert found.bse.notna().any()


def select(models: dict[str, Any], data: mp.Encounters) -> None:
    table = mp.select(data, models, progress=False)
    assert (table.to_frame()["status"] == "ok").all()
    assert all(len(found.bse) for found in table)


def raw_captures(folder: Path) -> Path:
    """Simulated: a million dated captures of 200,000 animals over two years."""
    import numpy as np
    import pandas as pd

    path, random = folder / "raw.csv", np.random.default_rng(0)
    if not path.exists():
        animal = random.integers(200_000, size=1_000_000)
        table = pd.DataFrame({"tag": "A" + pd.Series(animal).astype(str)})
        table["date"] = np.datetime64("2019-01-01") + random.integers(730, size=len(table))
        table["sex"] = np.array(["F", "M"])[animal % 2]
        table["mass"] = random.normal(40, 5, len(table)).round(1)
        table.to_csv(path, index=False)
    return path


def pool_by_month(path: Path) -> None:
    assert mp.read(path, id="tag", time="date", pool="month").n_occasions == 24


def mark_inputs(is_wanted: Callable[[str], bool], folder: Path) -> list[list[str]]:
    """The stand-in's arguments for some of the recorded runs."""
    paths = sorted((REFERENCE / "mark-runs/inputs").glob("*.inp"))
    answers = [f"o={folder / 'm.out'}", f"v={folder / 'm.vcv'}"]
    return [[f"i={path}", *answers] for path in paths if is_wanted(path.stem)]


def stand_in(runs: list[list[str]]) -> None:
    with contextlib.redirect_stderr(io.StringIO()):
        assert {command.main(arguments) for arguments in runs} == {0}


def launched(folder: Path) -> list[Any]:
    launcher.install(str(folder), force=False)
    return [folder / "mark", *mark_inputs("Live-1abb55".__eq__, folder)[0]]


def run_program(words: list[Any]) -> None:
    subprocess.run(words, check=True, capture_output=True)


ROWS = {
    **{
        name: Row(partial(read, name), partial(fit, FORMULAS[name]), target)
        for name, target in (("cjs", 1.5), ("multistate", 2), ("drift", 8))
    },
    **{
        f"trout-{name}": Row(partial(trout, name, 1), partial(fit, TROUT[name]), target)
        for name, target in (("rivers", 10), ("length", 40))
    },
    "dipper-16": Row(dippers, partial(select, DIPPER), 1),
    "bootstrap": Row(dipper_fit, bootstrap, 5),
    "profile": Row(dipper_fit, profile, 0.3),
    "geese": Row(lambda _: mp.read(REFERENCE / "data/geese.inp"), partial(fit, GEESE), 2),
    "models-56": Row(partial(read, "models-56"), partial(select, MANY), 12),
    "million": Row(Path, lambda folder: fit(FORMULAS["cjs"], read("million", folder)), 35),
    "raw-million": Row(raw_captures, pool_by_month, 20),
    "mark-305": Row(partial(mark_inputs, lambda name: name not in LONG_RUNS), stand_in, 250, 3),
    **{name: Row(partial(mark_inputs, name.__eq__), stand_in, 60) for name in LONG_RUNS},
    "help": Row(lambda _: [Path(sys.executable).with_name("markpy"), "--help"], run_program, 1.5),
    # The first of these may take three times as long as the second.
    "mark-process": Row(launched, run_program, repeats=15),
    "import-numpy": Row(lambda _: [sys.executable, "-c", "import numpy"], run_program, repeats=15),
}
GROWTH = {"base": (1, 1), "animals": (10, 1), "occasions": (1, 10)}
SCALED = {
    f"{name}-{how}": Row(partial(read, f"{name}-{how}"), partial(fit, STEADY[name]), repeats=1)
    for name in FORMULAS
    for how in GROWTH
} | {
    f"trout-{name}-{how}": Row(partial(trout, name, copies), partial(fit, formula), repeats=1)
    for name, formula in TROUT.items()
    for how, copies in (("base", 1), ("animals", 10))
}
AXES = {
    "sites": ("phi ~ (1 | site)", None, (10, 100)),
    "closed": ("p ~ time", "Closed", (30, 300)),
    "states": ("phi ~ stratum", None, (10, 15, 22)),
    "nearly_confounded": ("phi ~ time + weight, p ~ time", None, (10_000, 100_000)),
}
SCALED |= {
    f"{study}-{size}": Row(partial(grown, study, size), partial(fit, formula, family=family))
    for study, (formula, family, sizes) in AXES.items()
    for size in sizes
}


def write_studies(folder: Path, names: list[str]) -> None:
    sys.path.insert(0, str(BENCH))
    import make_workloads

    for name in names:
        study, _, how = ("cjs-" if name == "million" else name).partition("-")
        if study in SIZES:
            factors = (50, 1) if name == "million" else GROWTH[how or "base"]
            sizes = (size * factor for size, factor in zip(SIZES[study], factors, strict=True))
            getattr(make_workloads, study)(*sizes).to_csv(folder / f"{name}.csv", index=False)
        elif name == "models-56":
            many_dippers().to_csv(folder / f"{name}.csv", index=False)


def many_dippers() -> Any:
    """The dippers 20 times over, with a random weight and region, and td for caught last time."""
    import numpy as np
    import pandas as pd

    table = pd.read_csv(REFERENCE / "data/cjs-dipper.csv", dtype={"ch": str})
    table = table.loc[table.index.repeat(20 * table.get("freq", 1)), ["ch", "sex"]]
    random = np.random.default_rng(4)
    table["weight"] = random.integers(1, 11, len(table))
    table["region"] = random.choice(list("ABCDEFGHIJ"), len(table))
    return table.assign(td1=0, **{f"td{t + 2}": table["ch"].str[t].astype(int) for t in range(6)})
