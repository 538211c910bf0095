"""Every feature works with every family, or is refused with a reason, as docs/families.md says."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, simulated
from studies import random_table, weighed_table

import markpy as mp
from markpy import bayes, rbridge

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")


def live(**options):
    return mp.read(random_table(animals=90, occasions=4), groups=["sex"], **options)


def states():
    table = random_table(animals=90, occasions=4)
    marks = np.random.default_rng(0).choice(["A", "B"], (90, 4))
    ch = [
        "".join(m if c == "1" else c for c, m in zip(*pair, strict=True))
        for pair in zip(table["ch"], marks, strict=True)
    ]
    return mp.read(table.assign(ch=ch), groups=["sex"])


def weighed():
    return mp.read(weighed_table(animals=40, occasions=4), groups=["sex"])


def dead():
    table = pd.DataFrame(
        {"ch": ["100000", "110000", "100100", "100001", "001000", "001100", "001001"]}
    )
    table = pd.concat(
        [table.assign(sex=sex, freq=[30, 9, 5, 3, 35, 8 + at, 6]) for at, sex in enumerate("FM")]
    )
    return mp.read(table, groups=["sex"], live_dead=True)


def dated():
    table = mp.example("simulated-cod").to_frame().query("time < '2016-06-01'")
    return mp.read(
        table.assign(time=table["time"].dt.to_period("M").dt.start_time),
        continuous=True,
        end="2016-06-01",
    )


def followed(study, **options):
    table = simulated(study, **options)
    return mp.read(table.assign(sex=np.resize(["F", "M"], len(table))), groups=["sex"])


# Each family's data, its first parameter, what else its formula has, and its options.
FAMILIES = {
    "CJS": (live, "phi", "", {}),
    "ArnasonSchwarz": (states, "phi", "", {}),
    "Drift": (weighed, "phi", ", drift(mass) ~ 1", {}),
    "POPAN": (live, "phi", ", pent ~ 1", {}),
    "Closed": (live, "p", ", f0 ~ sex", {}),
    "RobustDesign": (lambda: live(intervals=[0, 1, 0]), "p", ", GammaDoublePrime = 0", {}),
    "Recovery": (dead, "phi", "", {}),
    "Pradel": (live, "phi", ", f ~ 1", {}),
    "KnownFate": (lambda: followed("tracked", animals=80, weeks=6), "phi", "", {}),
    "NestSurvival": (lambda: followed("nests", count=40), "phi", "", {}),
    "ContinuousTime": (dated, "mortality", "", {"baseline": "constant"}),
}


class Case:
    def __init__(self, family):
        make, self.name, self.rest, self.options = FAMILIES[family]
        self.data = make()
        self.fit = self.fitted("sex")
        self.model = self.fit.model
        assert self.model.compiled.family == family

    def fitted(self, terms, **options):
        return mp.fit(f"{self.name} ~ {terms}{self.rest}", self.data, **self.options, **options)

    @cache  # noqa: B019
    def draws(self, method="nuts"):
        return self.model.sample(chains=1, draws=12, tune=20, method=method)


def selects(case, folder):
    table = mp.select(
        case.data, [f"{case.name} ~ {terms}{case.rest}" for terms in ("1", "sex")], **case.options
    )
    table.report(folder / "report.html")
    table.export(folder / "table.docx")
    case.fit.plot(case.name)
    plt.close("all")
    assert table[0].likelihood_ratio_test(table[1])["df"] == 1
    return table.with_c_hat(2).average(case.name)["estimate"]


def saves(case, folder):
    case.fit.save(folder / "fit")
    for again in (mp.load(folder / "fit"), pickle.loads(pickle.dumps(case.fit))):
        assert str(again) == str(case.fit)
    return case.fit.predict(case.name, {"sex": "M"})["estimate"]


def same_maximum(case, method):
    fit = case.fitted("sex", method=method)
    assert fit.llf == pytest.approx(case.fit.llf, abs=1e-4)
    return fit.llf


FEATURES = {
    "`select`, `average`, tables, figures": selects,
    "`save`, `predict`": saves,
    "`simulate`, `bootstrap`": lambda case, _: [
        case.fit.bootstrap(2, parametric=p).real(case.name)["se"] for p in (None, True)
    ],
    "`profile`": lambda case, _: case.fit.profile(case.name, {"sex": "F"})["lower"],
    "`(1 | group)`": lambda case, _: case.fitted("(1 | sex)", restarts=0).variance_components()[
        "estimate"
    ],
    "`(1 | id)`": lambda case, _: case.fitted("(1 | id)", restarts=0).llf,
    '`method="em"`': lambda case, _: same_maximum(case, "em"),
    "`sample`, DIC": lambda case, _: bayes.criteria(case.model, case.draws())["value"]["DIC"],
    "Gibbs sampling": lambda case, _: case.draws("gibbs").posterior["coefficients"],
    "WAIC, LOO": lambda case, _: case.model.sample(
        chains=1, draws=4, tune=10, pointwise=True
    ).log_likelihood["history"],
    "`predictive_check`": lambda case, _: bayes.predictive_check(case.model, case.draws(), 2),
    "`abundance`": lambda case, _: case.fit.abundance()["estimate"],
    "`smoothed`, `draw_paths`": lambda case, _: [
        case.fit.smoothed()["alive"].sum(),
        len(bayes.lifetimes(case.model, case.draws(), 2)),
    ],
    "`most_likely_paths`": lambda case, _: case.fit.most_likely_paths()["alive"],
    "`goodness_of_fit`": lambda case, _: mp.goodness_of_fit(case.fit).c_hat,
    "bootstrap c-hat": lambda case, _: mp.overdispersion(case.fit, replicates=2).c_hat,
    "RMark script": lambda case, folder: (
        rbridge.write_script(case.fit, folder / "x.R") or (folder / "x.R").stat().st_size
    ),
}
case_of = cache(Case)


def documented():
    lines = [
        line
        for line in (ROOT / "docs/families.md")
        .read_text("utf-8")
        .partition("## What")[0]
        .splitlines()
        if line.startswith("| ")
    ]
    rows = [
        [cell.strip().replace("\\|", "|") for cell in line.strip("| ").split(" | ")]
        for line in lines
    ]
    head = next(at for at, row in enumerate(rows) if row[0] == "feature")
    assert [row[0] for row in rows[head + 1 :]] == list(FEATURES)
    return {
        (row[0], family): mark
        for row in rows[head + 1 :]
        for family, mark in zip(rows[head][1:], row[1:], strict=True)
    }


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("family", FAMILIES)
def test_as_documented(family, feature, tmp_path):
    case = case_of(family)
    if documented()[feature, family] == "yes":
        assert np.isfinite(np.array(FEATURES[feature](case, tmp_path), float)).all()
    else:
        with pytest.raises(mp.MarkpyError):
            FEATURES[feature](case, tmp_path)
