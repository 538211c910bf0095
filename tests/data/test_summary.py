"""What `print(data)` says."""

import numpy as np
import pandas as pd
import pytest

import markpy as mp

pytestmark = pytest.mark.filterwarnings("error::markpy.errors.MarkpyWarning")
WIDE = pd.DataFrame({"ch": ["110", "101", "111", "011"]})


def summary(table):
    return " ".join(str(mp.read(table)).split())


def test_an_empty_column_has_no_range():
    assert "Covariates: fat (all missing)" in summary(WIDE.assign(fat=np.nan))


def test_many_faulty_columns_are_named_but_not_all_explained():
    table = WIDE.assign(**{name: ["1", "2", "3", "4l"] for name in "abcdef"})
    assert summary(table).count("Not usable as it is") == 3
    assert "Also not usable: d, e, f." in summary(table)
    with pytest.raises(mp.MarkpyError, match="f is '4l'"):
        mp.CJS("phi ~ f", mp.read(table))


def test_many_columns_that_were_filled_in_share_a_note():
    table = pd.DataFrame({"id": list("aab"), "time": [1, 2, 1]})
    text = summary(table.assign(**{name: [1, None, 2] for name in "wxyz"}))
    assert text.count("blank on some captures") == 1
    assert "w (1), x (1), y (1), z (1)" in text


def test_a_built_in_name_is_warned_of_only_when_a_formula_uses_it():
    table = WIDE.assign(age=[1, 2, 3, 4])
    assert "In formulas, yours is 'animal_age'" in summary(table)
    mp.CJS("phi ~ animal_age", mp.read(table))
    with pytest.warns(mp.MarkpyWarning, match="'animal_age'"):
        mp.CJS("phi ~ age", mp.read(table))
