"""Untidy measurements, and steps that cannot carry a random walk. The voles are simulated."""

import io
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import markpy as mp
from markpy.running import progress

BY_MASS = "phi ~ mass, drift(mass) ~ 1"


def voles(animals=80, occasions=5, p=0.7, step=lambda random: random.normal(0.5, 2)):
    random, rows = np.random.default_rng(2), []
    for animal in range(animals):
        first, mass, born = random.integers(occasions - 1), random.normal(35, 5), random.integers(3)
        for t in range(first, occasions):
            if t == first or random.random() < p:
                rows.append((f"V{animal}", 2001 + t, round(mass, 1), t - first + born))
            if random.random() > 0.85:
                break
            mass += step(random)
    return pd.DataFrame(rows, columns=["id", "time", "mass", "years"])


def nth_capture(table, number, of):
    by_animal = table.groupby("id")
    chosen = (by_animal.cumcount() == number - 1) & (by_animal["id"].transform("size") == of)
    return table.index[chosen][0]


@pytest.mark.parametrize(("number", "of"), [(1, 1), (1, 3), (2, 3), (3, 3)])
@pytest.mark.parametrize("slip", [350.0, 3.5, 0.0, -999.0])
def test_a_wild_value_is_named_before_fitting_and_is_not_changed(slip, number, of):
    table = voles()
    at = nth_capture(table, number, of)
    table.loc[at, "mass"] = slip
    named = f"{table['id'][at]} of .* {slip:g} at time {table['time'][at]}"
    with pytest.warns(mp.MarkpyWarning, match=named):
        model = mp.Drift(BY_MASS, mp.read(table))
    assert (model.data.to_frame().filter(like="mass") == slip).sum().sum() == 1


def test_many_codes_for_no_value_are_named_too():
    table = voles()
    table.loc[::5, "mass"] = -999
    with pytest.warns(mp.MarkpyWarning, match="-999 at time"):
        mp.Drift(BY_MASS, mp.read(table))


def test_a_model_set_names_a_wild_value_before_its_first_fit(monkeypatch):
    table = voles()
    table.loc[3, "mass"] = 400
    monkeypatch.setattr(mp.Drift, "fit", lambda *_: pytest.fail("It was fitted first."))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(mp.MarkpyWarning, match="wild"):
            mp.select(mp.read(table), {"phi": ["1", "mass"]})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "table",
    [
        voles(400),
        voles(400, step=lambda random: random.standard_t(3)),
        voles(400).assign(mass=lambda table: np.exp(table["mass"] / 8)),
        voles(400).round(),
    ],
    ids=["Normal", "heavy tails", "skewed", "coarse"],
)
def test_sound_measurements_draw_no_warning(table):
    model = mp.Drift("drift(log(mass)) ~ 1", mp.read(table))
    assert not model.compiled.process.parts.walk.wild_values


def test_a_known_age_is_refused_with_advice_that_works():
    with pytest.raises(mp.MarkpyError, match="no random walk.*initial_age='years' and use Age"):
        mp.fit("phi ~ years", mp.read(voles()))
    assert mp.fit("phi ~ Age", mp.read(voles(), initial_age="years")).converged


def test_an_age_with_one_slip_is_named():
    table = voles()
    at = nth_capture(table, 3, 3)
    table.loc[at, "years"] += 1
    with pytest.warns(mp.MarkpyWarning, match=f"hardly a random walk: animal {table['id'][at]} "):
        mp.Drift("phi ~ years", mp.read(table))


@pytest.mark.filterwarnings("ignore:Nothing was caught")
def test_a_drift_for_each_sparse_date_is_caught_before_fitting():
    data = mp.read(voles(60, occasions=30, p=0.1))
    with pytest.raises(mp.MarkpyError, match=r"measured steps.*drift\(mass\) ~ 1"):
        mp.fit("phi ~ mass", data)


def test_a_variance_without_a_residual_is_refused():
    table = voles()
    last = table.index[(table["time"] == 2005) & table["id"].duplicated()]
    with pytest.raises(mp.MarkpyError, match="some variance has too few"):
        mp.fit("phi ~ mass, variance(mass) ~ time", mp.read(table.drop(last[1:])))


def test_steps_too_small_for_any_grid_are_refused():
    table = voles(step=lambda random: 0)
    table["mass"] += np.random.default_rng(0).normal(0, 1e-3, len(table))
    with pytest.raises(mp.MarkpyError, match="needs a grid of about"):
        mp.fit(BY_MASS, mp.read(table))


def test_a_robust_design_fits_alike_in_any_unit():
    table = voles(60, occasions=3)
    table = pd.concat(table.assign(time=2 * (table["time"] - 2001) + day) for day in (1, 2))
    table = table.sample(frac=0.7, random_state=0)
    table["mass"] += np.random.default_rng(0).normal(0, 0.6, len(table))
    tonnes, milligrams = (
        mp.fit(BY_MASS, mp.read(table.assign(mass=table["mass"] * unit), intervals=[0, 1, 0, 1, 0]))
        for unit in (1e-6, 1e3)
    )
    assert tonnes.params["phi:mass"] == pytest.approx(1e9 * milligrams.params["phi:mass"], rel=1e-3)
    pd.testing.assert_frame_equal(tonnes.abundance(), milligrams.abundance(), rtol=1e-3)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_fit_shows_progress_on_a_terminal_alone(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "SILENT_SECONDS", 0)
    mp.fit(BY_MASS, mp.read(voles()))
    assert ("Fitting" in screen.getvalue()) == is_terminal
