import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from plain import all_paths, path_probability
from scipy.special import expit, softmax
from studies import all_futures, assert_exact_gradient, histories, random_params, random_table

import markpy as mp

LETTERS = "ABC"
MOVES = "psi ~ -1 + stratum:tostratum"


def coded(ch):
    return [LETTERS.index(mark) if mark in LETTERS else mark for mark in ch]


def random_histories(alphabet, count=25, occasions=5, seed=0):
    random = np.random.default_rng(seed)
    captures = [mark for mark in alphabet if mark not in "0."]
    marks = []
    for number in range(count):
        start = number % occasions
        rest = random.choice(list(alphabet), occasions - start - 1)
        marks.append("0" * start + captures[number % len(captures)] + "".join(rest))
    return pd.DataFrame({"ch": marks, "x": random.normal(size=count)})


def plain_functions(model, params, x):
    """phi, psi and p from the coefficients' names, with no use of the model's designs."""
    b = dict(zip(model.compiled.blocks.labels, params, strict=True))

    def eta(name, **cell):
        def value(part):
            if part == "(Intercept)":
                return 1
            if part in cell:
                return cell[part]
            return any(part == f"{key}{level}" for key, level in cell.items())

        terms = {label: label.split(":") for label in b}
        return sum(
            b[label] * np.prod([value(part) for part in parts[1:]])
            for label, parts in terms.items()
            if parts[0] == name
        )

    def cell(t, state, earlier):
        previous = "" if earlier is None else LETTERS[earlier]
        return {
            "time": t + 1,
            "stratum": LETTERS[state],
            "prevstratum": previous,
            "x": x,
            "Time": t - 1,
        }

    def shares(name, key, reference, **known):
        size = len(model.compiled.study.states)
        return softmax(
            [eta(name, **known, **{key: LETTERS[s]}) * (s != reference) for s in range(size)]
        )

    functions = {
        "phi": lambda t, s, e, seen: expit(eta("phi", **cell(t, s, e), seen_now=seen)),
        "p": lambda t, s, e, seen: expit(eta("p", **cell(t, s, e), seen_before=seen)),
        "psi": lambda t, s, e, seen: shares("psi", "tostratum", s, **cell(t, s, e), seen_now=seen),
    }
    if "delta" in model.compiled.blocks:
        functions["delta"] = lambda t, s: expit(eta("delta", **cell(t, s, None)))
        functions["first"] = lambda s: shares("pi", "stratum", 0, x=x)[s]
    return functions, lambda s: shares("piprev", "prevstratum", s, stratum=LETTERS[s])


def path_chances(model, params, row):
    functions, previous = plain_functions(model, params, row.x)
    history, size = coded(row.ch), len(model.compiled.study.states)

    def chance(path):
        if "piprev" not in model.compiled.blocks:
            return path_probability(history, path, **functions)
        return sum(
            share * path_probability(history, path, **functions, before=before)
            for before, share in enumerate(previous(path[0]))
        )

    return {path: chance(path) for path in all_paths(history, size)}


EXTENSIONS = {
    "plain": ("phi ~ stratum + time + x, p ~ stratum * x, " + MOVES + " + x", "ABC0."),
    "trap response": ("p ~ stratum + seen_before", "AB0."),
    "handling and survival": ("phi ~ seen_now + stratum, p ~ x + Time", "AB0"),
    "handling and movement": (MOVES + " + seen_now", "AB0"),
    "unknown": ("delta ~ stratum + time + x, pi ~ stratum + x", "ABC0?"),
    "memory": ("phi ~ prevstratum, p ~ prevstratum, psi ~ stratum * prevstratum", "AB0."),
    "memory and unknown": ("psi ~ stratum + prevstratum, delta ~ stratum", "AB0?"),
}


def extension(name, **sizes):
    formula, alphabet = EXTENSIONS[name]
    table = random_histories(alphabet, **sizes)
    return table, mp.ArnasonSchwarz(
        formula, mp.read(table, unknown="?" if "?" in alphabet else None)
    )


@pytest.mark.parametrize("name", EXTENSIONS)
def test_matches_the_sum_over_hidden_paths(name):
    table, model = extension(name, count=16, occasions=4)
    params = random_params(model)
    expected = [sum(path_chances(model, params, row).values()) for row in table.itertuples()]
    np.testing.assert_allclose(np.exp(model.compiled.by_record(params)), expected, rtol=1e-11)
    assert_exact_gradient(model, params)


@pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
@pytest.mark.parametrize("name", EXTENSIONS)
def test_recovers_its_simulated_truth(name):
    _, model = extension(name, count=6000, occasions=6)
    truth = random_params(model, seed=1, spread=0.3)
    fit = mp.fit(model.formula, model.simulate(truth, seed=2), restarts=0)
    assert fit.converged
    known = fit.bse.notna()
    assert known.mean() > 0.7
    assert (np.abs(fit.params - truth)[known] < 3.5 * fit.bse[known]).all()


def test_smoothing_and_best_paths_match_enumeration():
    _, design = extension("unknown", count=300, occasions=4)
    data = design.simulate(random_params(design, spread=0.2), seed=0)
    fit = mp.fit(design.formula, data, restarts=0)
    smoothed, best = fit.smoothed(), fit.most_likely_paths()
    by_animal = fit.loglike_by_animal()
    for row in data.to_frame().head(8).itertuples():
        chances, animal = path_chances(fit.model, fit.params, row), row.Index + 1
        total, top = sum(chances.values()), max(chances, key=chances.get)
        in_b = sum(c * (np.array(path) == 1) for path, c in chances.items()) / total
        np.testing.assert_allclose(smoothed.query(f"animal == {animal}")["in_B"], in_b, atol=1e-10)
        states = best.query(f"animal == {animal}")["stratum"].cat.codes
        assert [None if code < 0 else code for code in states] == list(top)
        assert by_animal["loglike"][row.Index] == pytest.approx(np.log(total))
    drawn = fit.draw_paths(200, seed=0, animals=[1, 2, 5]).groupby(["animal", "time"])["alive"]
    np.testing.assert_allclose(drawn.mean(), fit.smoothed([1, 2, 5])["alive"], atol=0.12)


def test_one_state_is_cjs():
    data = mp.read(random_table(dots=0.1, losses=0.1), intervals=[1, 2, 0.5, 1])
    formula = "phi ~ mass + seen_now, p ~ time + seen_before"
    one, cjs = mp.ArnasonSchwarz(formula, data).fit(), mp.CJS(formula, data).fit()
    assert one.llf == pytest.approx(cjs.llf, abs=1e-9)
    pd.testing.assert_series_equal(one.bse, cjs.bse, rtol=1e-4)
    assert len(mp.compare([one, mp.fit("phi ~ 1", data)]).to_frame()) == 2


def test_twelve_named_states_with_distance():
    names = [f"pond {number}" for number in range(1, 13)]
    moves = pd.DataFrame(
        [(a, b, abs(i - j)) for i, a in enumerate(names) for j, b in enumerate(names) if i != j],
        columns=["stratum", "tostratum", "distance"],
    )
    captures = pd.DataFrame({"id": np.arange(1200), "time": 1, "state": names * 100})
    data = mp.read(captures, by_transition=moves, occasions=[1, 2, 3, 4, 5], states=names)
    model = mp.ArnasonSchwarz("phi ~ 1, p ~ 1, psi ~ distance", data)
    truth = np.array([1.0, 0.5, -0.5, -0.6])
    fit = mp.fit(model.formula, model.simulate(truth, seed=0))
    assert (np.abs(fit.params - truth) < 3 * fit.bse).all()
    matrix = fit.transition_matrix()
    odds = np.exp(fit.params.iloc[2] + fit.params.iloc[3] * np.arange(1, 12))
    np.testing.assert_allclose(matrix.loc["pond 1"], np.r_[1, odds] / (1 + odds.sum()))
    assert fit.real("psi")["se"].gt(0).sum() == 144


def test_a_state_that_was_never_seen_can_be_left_out_with_its_moves():
    counts = {"AB0": 5, "B0A": 4, "A00": 9, "0BB": 3}
    moves = pd.DataFrame(
        {"stratum": list("CAACBB"), "tostratum": list("ACBBAC"), "distance": [9, 9, 1, 9, 2, 9]}
    )
    formula, params = "phi ~ 1, p ~ 1, psi ~ distance", [0.5, 0.2, -0.3, 0.4]
    three = histories(counts, states=list("ABC"), by_transition=moves)
    two = histories(counts, by_transition=moves[moves["distance"] < 9])
    assert mp.ArnasonSchwarz(formula, three, states=list("AB")).loglike(params) == pytest.approx(
        mp.ArnasonSchwarz(formula, two).loglike(params)
    )


def test_the_parts_of_a_joint_state_are_variables():
    random = np.random.default_rng(0)
    captures = pd.DataFrame({"id": np.arange(400) // 2, "time": [1, 2, 1, 3] * 100})
    captures["site"] = random.choice(["north", "south"], 400)
    captures["breeding"] = random.choice(["no", "yes"], 400)
    data = mp.read(captures, state=["site", "breeding"])
    formula = "phi ~ breeding, p ~ site, psi ~ I(site != tosite) + tobreeding"
    model = mp.ArnasonSchwarz(formula, data)
    assert model.compiled.blocks.labels[1:4] == ["phi:breedingyes", "p:(Intercept)", "p:sitesouth"]
    assert_exact_gradient(model, random_params(model))


def test_free_moves_share_what_the_fixed_ones_leave():
    data = mp.read(random_histories("ABC0", 200))
    fit = mp.fit("psi[stratum == 'A' & tostratum == 'B'] = 0.25", data)
    matrix = fit.transition_matrix()
    assert matrix.loc["A", "B"] == 0.25
    np.testing.assert_allclose(matrix.sum(axis=1), 1)


def test_a_state_that_cannot_be_stayed_in_has_another_reference():
    data = histories({"JA0": 9, "JB0": 4, "J0A": 3, "JAB": 2, "J00": 20, "AB0": 5, "BAA": 4})
    formula = "phi ~ 1, p ~ 1, psi[tostratum == 'J'] = 0"
    fit = mp.ArnasonSchwarz(formula, data, reference={"J": "A"}).fit()
    assert fit.transition_matrix()["J"].tolist() == [0, 0, 0]


def test_all_histories_sum_to_one_with_an_unobservable_state():
    data = histories(dict.fromkeys(all_futures("A", "A0", 4), 1))
    model = mp.ArnasonSchwarz("p[stratum == 'U'] = 0", data, states=["A", "U"])
    assert np.exp(model.compiled.by_record(random_params(model))).sum() == pytest.approx(1)


def test_long_histories_do_not_underflow():
    model = mp.ArnasonSchwarz("phi ~ 1, p ~ 1, psi ~ 1", histories({"AB" * 250: 1}))
    assert model.loglike([-2.0] * 3) == pytest.approx(3 * 499 * np.log(expit(-2)))


def test_em_finds_the_same_maximum():
    _, design = extension("handling and movement", count=400)
    model = mp.ArnasonSchwarz(design.formula, design.simulate(random_params(design), seed=0))
    assert model.fit(method="em").llf == pytest.approx(model.fit().llf, abs=1e-5)


def test_a_measurement_cut_into_classes():
    captures = pd.DataFrame(
        {"id": [1, 1, 2, 2, 3], "time": [1, 2, 1, 3, 2], "mass": [20, 35, 41, None, 30]}
    )
    classes = mp.read(captures).cut("mass", [30, 40], ["S", "M", "L"])
    assert classes.to_frame()["ch"].tolist() == ["SM0", "L0?", "0M0"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("", {"states": ["A", "B"]}, "row .* has the state 'C'"),
        ("psi[stratum == 'A'] = 0.6", {}, "sum to 1.2 with stratum A"),
        ("psi[stratum == 'A' & tostratum == 'B'] = 0", {}, "moves from A to B after time 1"),
        ("", {"reference": {"A": "Z"}}, "reference names 'Z'"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises(mp.MarkpyError, match=message):
        mp.ArnasonSchwarz(formula, histories({"AB0": 3, "BCA": 2, "C0C": 1}), **options)


def test_geese_remember_their_last_site(reference):
    geese = mp.read(reference / "data" / "geese.inp")
    table = mp.select(geese, [MOVES, "psi ~ -1 + prevstratum:stratum:tostratum"], restarts=0)
    frame = table.to_frame()
    assert "prevstratum" in frame["model"][0]
    assert frame["delta"][1] > 100
    assert (frame["status"] == "ok").all()


def test_the_manuals_recipe_frees_survival_of_tag_loss():
    recipe = (ROOT / "docs/multistate.md").read_text("utf-8").partition("## Tag loss")[2]
    names = {"mp": mp}
    exec(recipe.split("```")[1].removeprefix("python"), names)
    random, size = np.random.default_rng(0), 40_000
    tags, marks = np.full(size, 2), [["B"] * size]
    for _ in range(4):
        tags = random.binomial(tags, 0.8) * (random.random(size) < 0.7)
        marks.append(np.array(list("0SB"))[tags * (random.random(size) < 0.6)])
    table = pd.DataFrame({"ch": ["".join(life) for life in zip(*marks, strict=True)]})
    fit = mp.fit(
        names["tag_loss"],
        mp.read(table, states=list("BSN"), by_transition=names["moves"]),
        restarts=0,
    )
    np.testing.assert_allclose(1 / (1 + np.exp(-fit.params)), [0.7, 0.6, 0.2], atol=0.006)
