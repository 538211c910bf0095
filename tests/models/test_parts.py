"""What must hold however a life's parts are combined."""

import itertools

import numpy as np
import pandas as pd
import pytest
from studies import all_futures

import markpy as mp
from markpy.models.compiled import Compiled
from markpy.models.life import Life
from markpy.models.parts.classes.individual import IndividualEffects
from markpy.models.parts.classes.mixture import Mixture
from markpy.models.parts.entry.births import Births, with_births
from markpy.models.parts.entry.first_capture import FirstCapture
from markpy.models.parts.interfaces import Classes, Parts
from markpy.models.parts.observation.capture import Capture
from markpy.models.parts.observation.recoveries import SeberRecovery
from markpy.models.parts.observation.unknown_states import UnknownStates
from markpy.models.parts.state.alive import Alive
from markpy.models.parts.state.strata import Strata
from markpy.models.records import marked_animals

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
MARKS = {"alive": "1", "strata": "AB", "unknown states": "ABU"}
CLASSES = {"one class": "1", "mixture": "mixture", "(1 | id)": "(1 | id)"}
COMBINATIONS = [
    (entry, state, classes)
    for entry, state, classes in itertools.product(("marked", "found dead", "born"), MARKS, CLASSES)
    if entry != "found dead" or state == "alive"  # the readers take no more
    # Both would be called pi.
    if classes != "mixture" or state == "alive" or (state == "strata" and entry != "born")
]


def every_history(entry, state):
    """Those whose chances sum to 1, given first capture or with the history of no capture."""
    marks = MARKS[state]
    if entry == "born":
        return all_futures("", "0" + marks, 3)[1:]
    lives = [
        h
        for first in (marks if "U" in marks else marks[0])
        for h in all_futures(first, "0" + marks, 2)
    ]
    if entry == "marked":
        return lives
    return [
        "".join(mark + str(int(t == death)) for t, mark in enumerate(life))
        for life in lives
        for death in (-1, *range(len(life.rstrip("0")) - 1, 3))
    ]


def compiled(entry, state, classes):
    def recipe(data, formula):
        study = marked_animals(data)
        study = with_births(study, formula) if entry == "born" else study
        living, observations = Alive(), [Capture()]
        if state != "alive":
            first = "unseen" if entry == "born" else "uncertain" if study.unknown else "known"
            living = Strata(study, formula, None, first)
            observations += UnknownStates.if_any(study, living.now)
        if entry == "found dead":
            observations.append(SeberRecovery())
        hidden = Classes()
        if classes == "mixture":
            hidden = Mixture(formula, 2, ("phi", "p"))
        elif classes == "(1 | id)":
            hidden = IndividualEffects(study, formula, ("phi", "p"))
        entering = Births(study, formula) if entry == "born" else FirstCapture(study)
        return Life(study, formula, Parts(entering, living, observations, hidden))

    options = {"unknown": "U"} if "U" in MARKS[state] else {}
    table = pd.DataFrame({"ch": every_history(entry, state)})
    data = mp.read(table, live_dead=entry == "found dead", **options)
    return Compiled("Test", recipe, f"phi ~ Time, p ~ {CLASSES[classes]}", data, {})


def interior(model):
    shift = np.random.default_rng(0).normal(0, 0.5, len(model.objective.centre))
    return model.objective.params(model.objective.centre + shift)


@pytest.mark.parametrize(("entry", "state", "classes"), COMBINATIONS)
def test_the_chances_of_all_histories_sum_to_one(entry, state, classes):
    model = compiled(entry, state, classes)
    params = interior(model)
    by_record = model.by_record(params)
    if entry != "born":
        assert np.exp(by_record).sum() == pytest.approx(1)
        return
    # With f0 = 1, the never-seen record holds (M + 1)! times the chance of no capture.
    params[model.blocks["N"].coefficients] = 0
    *seen, never = model.by_record(params)
    ways = np.log(np.arange(1, len(seen) + 2)).sum()
    assert np.exp(seen).sum() + np.exp(never - ways) == pytest.approx(1)


@pytest.mark.parametrize(("entry", "state", "classes"), COMBINATIONS)
def test_the_gradient_matches_differences(entry, state, classes):
    model = compiled(entry, state, classes)
    params = interior(model)
    differences = [
        (model.evaluate(params + step).loglike - model.evaluate(params - step).loglike) / 2e-5
        for step in 1e-5 * np.eye(len(params))
    ]
    np.testing.assert_allclose(model.evaluate(params).score, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    ("entry", "state", "classes"), [c for c in COMBINATIONS if c[2] != "one class"]
)
def test_classes_that_are_alike_change_nothing(entry, state, classes):
    plain, model = compiled(entry, state, "one class"), compiled(entry, state, classes)
    given = dict(zip(plain.blocks.labels, interior(plain), strict=True))
    params = np.array([given.get(label, 0.0) for label in model.blocks.labels])
    np.testing.assert_allclose(model.by_record(params), plain.by_record(interior(plain)))
