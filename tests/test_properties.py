"""What must hold for any study, on seeded random ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import assert_exact_gradient, random_params, random_table

import markpy as mp
from markpy import rbridge

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
seeded = settings(max_examples=15, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**16)
MODELS = st.sampled_from(
    [
        (mp.CJS, "phi ~ mass + sex, p ~ Time", {}),
        (mp.CJS, "loglog(phi) ~ mass * sex, p ~ seen_before", {}),
        (mp.POPAN, "phi ~ sex, pent ~ Time", {}),
        (mp.Closed, "p ~ mass + c", {"conditional": True}),
    ]
)


@seeded
@given(seeds, st.integers(2, 30), st.sampled_from(["csv", "tsv", "xlsx", "inp"]))
def test_what_is_written_reads_back(tmp_path_factory, seed, occasions, kind):
    table = random_table(seed, 25, occasions, dots=0.1, losses=0.1).drop(columns="site")
    data, path = (
        mp.read(table, groups=["sex"]),
        tmp_path_factory.mktemp("written") / f"study.{kind}",
    )
    options = {"groups": ["sex"]}
    if kind == "inp":
        options = rbridge.write_inp(data, path)
    elif kind == "xlsx":
        data.to_frame().to_excel(path, index=False)
    else:
        data.to_frame().to_csv(path, index=False, sep="," if kind == "csv" else "\t")
    again = mp.read(path, **options).to_frame()
    pd.testing.assert_frame_equal(
        *(
            t.sort_values(["ch", "mass", "freq"], ignore_index=True)
            for t in (again, data.to_frame())
        )
    )


@seeded
@given(seeds, MODELS, st.floats(-6, 6), st.floats(-1000, 1000))
def test_order_pooling_and_units_do_not_change_a_fit(seed, model, power, shift):
    (family, formula, options), table = model, random_table(seed, 150, losses=0.05)
    apart = table.loc[table.index.repeat(table["freq"].abs())].sample(frac=1, random_state=seed)
    apart = apart.assign(freq=np.sign(apart["freq"]), mass=(apart["mass"] + shift) * 10**power)
    one, other = (
        family(formula, mp.read(t, groups=["sex"]), **options).fit() for t in (table, apart)
    )
    assert (other.llf, other.n_params) == (pytest.approx(one.llf, abs=1e-5), one.n_params)
    np.testing.assert_allclose(
        *(fit.real()[["estimate", "se"]] for fit in (other, one)), rtol=2e-3, atol=1e-4
    )


@seeded
@given(seeds, MODELS, st.lists(st.floats(0.2, 4), min_size=4, max_size=4))
def test_gradients_match_differences(seed, model, intervals):
    family, formula, options = model
    built = family(
        formula,
        mp.read(random_table(seed, 40, losses=0.1), groups=["sex"], intervals=intervals),
        **options,
    )
    assert_exact_gradient(built, random_params(built, seed))
