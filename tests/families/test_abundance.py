"""POPAN, closed populations and the robust design, against plain likelihoods."""

import itertools

import numpy as np
import pandas as pd
import pytest
from plain import all_paths, cjs_probability, path_probability
from plain_drift import Walker
from scipy.special import expit, gammaln, softmax
from studies import (
    all_futures,
    assert_exact_gradient,
    histories,
    random_params,
    random_table,
    weighed_table,
)

import markpy as mp

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
SESSIONS = [0, 2, 0, 0.5, 0]


def full_likelihood(table, probability, never, f0):
    freq = table["freq"].abs()
    firsts = freq.groupby(table["ch"].str.len() - table["ch"].str.lstrip("0").str.len()).sum()
    seen = sum(abs(row.freq) * np.log(probability(row)) for row in table.itertuples())
    return (
        seen
        + f0 * np.log(never)
        + gammaln(freq.sum() + f0 + 1)
        - gammaln(f0 + 1)
        - gammaln(firsts + 1).sum()
    )


def test_popan_with_unknown_states_against_enumeration():
    table = pd.DataFrame(
        {"ch": ["AB0", "0?A", "00B", "?00", "B0B", "0A0"], "freq": [3, 2, 4, 1, 2, 5]}
    )
    model = mp.POPAN("pent ~ time, delta ~ stratum", mp.read(table, unknown="?"))
    params = random_params(model)
    phi, p, (pent, step), (log_f0,), moves, delta, (pi,) = (
        params[b.coefficients] for b in model.compiled.blocks.values()
    )
    phi, p, delta = (expit(np.cumsum(pair)) for pair in (phi, p, delta))
    psi = [[expit(-moves[1]), expit(moves[1])], [expit(moves[0]), expit(-moves[0])]]

    def probability(ch):
        marks, total = [{"A": 0, "B": 1}.get(mark, mark) for mark in ch], 0
        for entry, share in enumerate(softmax([0, pent, pent + step])):
            for path in all_paths(["?"] * (3 - entry), 2) if set(ch[:entry]) <= {"0"} else ():
                at_entry = 1 - p[path[0]] if ch[entry] == "0" else p[path[0]]
                rates = (lambda t, s, *_: phi[s], lambda t, s, *_: psi[s], lambda t, s, *_: p[s])
                first = lambda s: expit(pi if s else -pi)  # noqa: E731
                total += (
                    share
                    * at_entry
                    * path_probability(marks, path, *rates, first, lambda t, s: delta[s])
                )
        return total

    plain = full_likelihood(
        table, lambda row: probability(row.ch), probability("000"), np.exp(log_f0)
    )
    assert model.loglike(params) == pytest.approx(plain, abs=1e-9)
    assert_exact_gradient(model, params)


@pytest.mark.parametrize(
    ("intervals", "options"), [([1, 2, 1], {}), ([0, 1.5, 0], {"rounding": 1, "limit": 33})]
)
def test_popan_with_drift_against_quadrature(intervals, options):
    table = weighed_table(
        animals=14, occasions=4, unweighed=0.2, losses=0.2, digits=0 if options else 2
    )
    table.iloc[:, -4:] = table.iloc[:, -4:].clip(upper=options.get("limit"))
    model = mp.POPAN(
        "phi ~ mass, p ~ mass, drift(mass) ~ 1", mp.read(table, intervals=intervals), **options
    )
    params = [
        -2,
        0.1,
        3,
        -0.1,
        -0.4,
        1.2,
        0.4,
        np.log(3),
        *[np.log(0.8)] * bool(options),
        30,
        np.log(9),
    ]
    curves = (
        lambda t, z: expit(-2 + 0.1 * z),
        lambda t, z: expit(3 - 0.1 * z),
        lambda t, z: 0.4,
        lambda t, z: 3,
    )
    walker = Walker(
        *curves, (0, 62), intervals, error=0.8 * bool(options), initial=(30, 9), **options
    )
    entries = np.flatnonzero(np.r_[1, intervals])
    shares = softmax(-0.4 * (entries > 0))

    def probability(ch, values, lost=False):
        possible = (pair for pair in zip(entries, shares, strict=True) if "1" not in ch[: pair[0]])
        return sum(share * walker.probability(ch, values, lost, entry) for entry, share in possible)

    never = probability("0000", np.full(4, np.nan))
    plain = full_likelihood(
        table, lambda row: probability(row.ch, np.array(row[-4:]), row.freq < 0), never, np.exp(1.2)
    )
    assert model.loglike(params) == pytest.approx(plain, abs=1e-5)
    assert_exact_gradient(model, np.array(params))


def test_a_covariate_without_effect_leaves_plain_popan():
    """Exactly so if newcomers are like residents. Else a first mass hints at the entry time."""
    data = mp.read(weighed_table(animals=80, losses=0.1), groups=["sex"])
    formula = "phi ~ sex, pent ~ Time, N ~ sex"
    plain, full = (mp.fit(formula + more, data) for more in ("", ", drift(mass) ~ 1"))
    alike = mp.POPAN(
        f"{formula}, drift(mass) ~ 1, initial ~ Time, initial_variance ~ -1 + time", data
    )
    walk = [0.5, np.log(2), 30, 0.5, *np.log(9 + 2 * np.arange(5))]
    gaps = [
        alike.loglike([*at, *walk]) - plain.model.loglike(at)
        for at in (plain.params, random_params(plain.model))
    ]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)
    assert (
        abs(full.abundance()["estimate"] - plain.abundance()["estimate"])
        < 0.5 * plain.abundance()["se"]
    ).all()
    with pytest.raises(mp.MarkpyError, match="measurements"):
        mp.compare([plain, full])


def test_derived_values_follow_marks_recursion():
    table = random_table(animals=200, losses=0.15)
    fit = mp.fit("pent ~ 1", mp.read(table, intervals=[1, 2, 0.5, 1]))
    (phi, _, *pent, total), study = fit.real()["estimate"], fit.model.compiled.study
    losses = np.bincount(study.last, study.freq * study.lost)
    sizes = [total * (1 - sum(pent))]
    for t, length in enumerate(study.intervals):
        sizes.append((sizes[-1] - losses[t]) * phi**length + total * pent[t])
    sizes, births = np.array(sizes), total * np.array(pent)
    known = {
        "abundance": sizes,
        "births": births,
        "birth_rate": births / sizes[:-1],
        "growth": sizes[1:] / sizes[:-1],
    }
    for name, values in (
        known | {"superpopulation": [total], "lifetime": [-1 / np.log(phi)]}
    ).items():
        np.testing.assert_allclose(fit.derived(name)["estimate"], values, rtol=1e-8)
    assert fit.derived("superpopulation")["se"][0] == pytest.approx(
        fit.real("N")["se"][0], rel=1e-5
    )


def test_realised_abundance_is_the_count_when_all_are_caught():
    data = histories({"1100": 9, "0111": 6, "0010": 4, "1111": 3, "0001": 2})
    estimates = mp.POPAN("p = 0.999999, pent ~ 1", data).fit().derived("realised_abundance")
    np.testing.assert_allclose(estimates["estimate"], [12, 18, 13, 11], atol=1e-3)
    table = pd.concat(
        [random_table(animals=300)[["ch", "freq"]], pd.DataFrame({"ch": ["00001"], "freq": 120})]
    )
    fit = mp.fit("phi ~ time, p ~ time, pent ~ time", mp.read(table))
    realised, mean = (fit.derived(name).iloc[1:3] for name in ("realised_abundance", "abundance"))
    np.testing.assert_allclose(realised["estimate"], mean["estimate"], rtol=0.01)
    assert (realised["se"] < mean["se"]).all()


def test_kendalls_product():
    counts = {"110100": 4, "010011": 3, "001100": 5, "100000": 6, "000001": 2, "101101": 1}
    formula = "phi ~ 1, p ~ 1, c ~ 1, GammaDoublePrime = 0, f0 ~ 1"
    phi, p, c, f0, missed = 0.7, 0.4, 0.6, 5.0, 0.6**2
    within = {"10": p * (1 - c), "01": (1 - p) * p, "11": p * c}
    between = closed = 0
    for ch, n in counts.items():
        parts = [ch[at : at + 2] for at in (0, 2, 4)]
        pooled = "".join("1" if part in within else "0" for part in parts)
        between += n * np.log(cjs_probability(pooled, [phi**2, phi**0.5], [1 - missed] * 2))
        closed += n * sum(np.log(within[part]) for part in parts if part in within)
    seen = np.array(
        [sum(n for ch, n in counts.items() if "1" in ch[at : at + 2]) for at in (0, 2, 4)]
    )
    unseen = (f0 * np.log(missed) + gammaln(seen + f0 + 1) - gammaln(f0 + 1)).sum()
    data, logits = histories(counts, intervals=SESSIONS), [np.log(x / (1 - x)) for x in (phi, p, c)]
    assert mp.RobustDesign(formula, data).loglike([*logits, np.log(f0)]) == pytest.approx(
        between + closed + unseen
    )
    conditional = mp.RobustDesign(formula.removesuffix(", f0 ~ 1"), data, conditional=True)
    assert conditional.loglike(logits) == pytest.approx(
        between + closed - seen.sum() * np.log(1 - missed)
    )


def test_conditional_histories_sum_to_one():
    every = ["".join(marks) for marks in itertools.product("01", repeat=6)][1:]
    data = histories(dict.fromkeys(every, 1))
    closed = mp.Closed("p ~ mixture + Time, c ~ mixture", data, mixtures=2, conditional=True)
    assert np.exp(closed.compiled.by_record(random_params(closed))).sum() == pytest.approx(1)
    data = histories(dict.fromkeys(every, 1), intervals=SESSIONS)
    robust = mp.RobustDesign("p ~ session + c, GammaPrime ~ 1", data, conditional=True)
    assert np.exp(robust.compiled.by_record(random_params(robust))).sum() == pytest.approx(3)
    for formula in ("p ~ 1", "r ~ time", "f ~ 1"):
        deaths = ["1" + "0" * (2 * t) + "1" + "0" * (4 - 2 * t) for t in range(3)] + ["100000"]
        every = [
            ch
            for ch in all_futures("1", "01", 5)
            if "1" not in ch[2 * (ch[1::2] + "1").index("1") + 2 :]
        ]
        model = mp.Recovery(
            formula,
            histories(dict.fromkeys(every if "p" in formula else deaths, 1), live_dead=True),
        )
        assert np.exp(model.compiled.by_record(random_params(model))).sum() == pytest.approx(1)


def design(occasions=6, **options):
    return mp.read(
        random_table(animals=500, occasions=occasions, losses=0.02), groups=["sex"], **options
    )


MODELS = {
    "popan": lambda: mp.POPAN(
        "phi ~ sex, p ~ Time, pent ~ Time, N ~ sex", design(intervals=[1, 2, 1, 0.5, 1])
    ),
    "popan-sessions": lambda: mp.POPAN("p ~ session + time, N ~ 1", design(intervals=SESSIONS)),
    "popan-states": lambda: mp.POPAN("phi ~ 1", mp.example("simulated-finches")),
    "closed": lambda: mp.Closed("p ~ sex, c ~ Time, f0 ~ sex", design()),
    "huggins": lambda: mp.Closed("p ~ mass + c", design(), conditional=True),
    "robust": lambda: mp.RobustDesign(
        "p ~ sex + c, GammaDoublePrime ~ 1", design(intervals=SESSIONS), conditional=True
    ),
    "burnham": lambda: mp.Recovery("phi ~ sex, p ~ 1", recoveries()),
    "seber": lambda: mp.Recovery("phi ~ mass, r ~ sex", recoveries()),
    "brownie": lambda: mp.Recovery("phi ~ 1, f ~ Time", recoveries()),
}


def recoveries():
    table = random_table(animals=900)
    marked = ["00" * ch.index("1") + "10" + "00" * (4 - ch.index("1")) for ch in table["ch"]]
    return mp.read(table.assign(ch=marked), live_dead=True, intervals=[1, 1, 2, 1, 1])


@pytest.mark.parametrize("name", MODELS)
def test_gradient_and_recovery_of_simulated_truth(name):
    model = MODELS[name]()
    truth = random_params(model, spread=0.15)
    assert_exact_gradient(model, truth)
    fit = type(model)(model.formula, model.simulate(truth, seed=1), **model.compiled.options).fit()
    assert fit.converged
    # The number never seen changes with the number caught; their sum is what stays.
    assert (np.abs(fit.params - truth) < 3.5 * fit.bse).filter(regex="^(?!N:|f0:)").all()
    for quantity in model.compiled.process.derived().keys() - {"realised_abundance"}:
        estimates = fit.derived(quantity)
        assert (
            abs(estimates["estimate"] - model.compiled.process.derived()[quantity]().value(truth))
            < 4 * estimates["se"]
        ).all()


def test_cottontails_as_mark_has_them(reference):
    data = mp.read(reference / "data" / "cottontail.csv")
    estimates = mp.Closed("p ~ 1", data).fit().abundance().iloc[0]
    assert estimates[["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [96.2588, 86.603, 114.707], abs=2e-3
    )
    for seed in range(3):
        fit = mp.Closed("p ~ mixture", data, mixtures=2).fit(
            start=[0, -3, 2 - 2 * seed + 0.1, 3], seed=seed
        )
        assert fit.abundance()["estimate"][0] == pytest.approx(135.477, abs=0.01)
        assert fit.real("p")["estimate"].is_monotonic_decreasing


def test_c_is_listed_and_fixed_though_shared():
    data = design()
    fit = mp.fit("p ~ time, c[time == 3] = 0.5, f0 ~ 1", data)
    p, c = (fit.real(name).set_index("time")["estimate"] for name in "pc")
    assert c.to_dict() == {**p[1:].to_dict(), 3: 0.5}
    table = mp.select(data, ["p ~ Time, f0 ~ 1", "p ~ 1, c ~ Time"])
    each = [fit.predict("c", {"time": [2, 6]})["estimate"] for fit in table]
    np.testing.assert_allclose(
        table.average("c")["estimate"].iloc[[0, -1]], table.to_frame()["weight"] @ np.array(each)
    )
    assert len(table.average("abundance")) == 2


@pytest.mark.parametrize(
    ("family", "formula", "message"),
    [
        (mp.POPAN, "N ~ site", "not among the data's groups"),
        (mp.Closed, "f0 ~ site", "not among the data's groups"),
        (mp.Closed, "p ~ mass", "conditional=True"),
        (mp.POPAN, "p ~ mass", r"initial\(mass\)"),
        (mp.POPAN, "phi ~ age", "does not apply"),
        (mp.RobustDesign, "p ~ 1", "intervals="),
        (mp.Recovery, "r ~ 1", "live_dead=True"),
    ],
)
def test_refusals(family, formula, message):
    with pytest.raises(mp.MarkpyError, match=message):
        family(formula, design())


def test_other_likelihoods_cannot_share_a_table():
    table = random_table()
    plain, grouped = mp.read(table), mp.read(table, groups=["sex"])
    fits = [
        mp.CJS("p ~ 1", plain),
        mp.POPAN("p ~ 1", plain),
        mp.POPAN("p ~ 1", grouped),
        mp.Closed("p ~ 1", plain),
    ]
    fits = [model.fit() for model in (*fits, mp.Closed("p ~ 1", plain, conditional=True))]
    for pair in itertools.combinations(fits, 2):
        with pytest.raises(mp.MarkpyError, match="different data"):
            mp.compare(pair)
