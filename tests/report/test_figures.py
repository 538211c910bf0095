"""What a figure draws, read back from its lines."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb

import markpy as mp


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def by_sex():
    return mp.fit("phi ~ sex + time, p ~ 1", mp.example("simulated-birds"))


def series(figure):
    lines = figure.axes[0].lines
    return {line.get_label(): line for line in lines if not line.get_label().startswith("_")}


def footnotes(figure):
    return " ".join(text.get_text() for text in [*figure.texts, *figure.axes[0].texts])


def test_groups_stand_side_by_side_at_their_estimates(by_sex):
    lines, real = series(by_sex.plot("phi")), by_sex.real("phi")
    for sex, rows in real.groupby("sex"):
        assert lines[sex].get_ydata() == pytest.approx(rows["estimate"].to_numpy())
        assert lines[sex].get_xdata() == pytest.approx(rows["time"].to_numpy(float), abs=0.2)
    first, second = (line.get_xdata() for line in lines.values())
    assert (second - first > 0.1).all()


def test_groups_differ_in_grey(by_sex):
    first, second = series(by_sex.plot("phi")).values()
    greys = [np.dot(to_rgb(line.get_color()), [0.299, 0.587, 0.114]) for line in (first, second)]
    assert abs(greys[0] - greys[1]) > 0.3
    assert first.get_marker() != second.get_marker()


def test_the_axis_holds_every_limit_and_little_more(by_sex):
    low, high = by_sex.plot("phi").axes[0].get_ylim()
    real = by_sex.real("phi")
    assert real["lower"].min() - 0.1 < low < real["lower"].min()
    assert real["upper"].max() < high < real["upper"].max() + 0.1


def test_a_confounded_estimate_is_a_cross_and_no_point():
    figure = mp.fit("phi ~ time, p ~ time", mp.example("dipper")).plot("phi")
    drawn = figure.axes[0].lines[0].get_ydata()
    assert np.isnan(drawn).tolist() == [False] * 5 + [True]
    assert "not estimable" in footnotes(figure)


def test_a_fixed_estimate_is_hollow_and_not_clipped():
    figure = mp.fit("phi ~ 1, p ~ time, p[time == 1987] = 1", mp.example("dipper")).plot("p")
    (hollow,) = (line for line in figure.axes[0].lines if line.get_markerfacecolor() == "white")
    assert hollow.get_xydata().tolist() == [[1987, 1]]
    assert figure.axes[0].get_ylim()[1] > 1.005
    assert "fixed" in footnotes(figure)


def test_a_named_variable_labels_its_axis():
    formula = 'tenure <- ifelse(Age == 0, "new", "resident"), phi ~ tenure'
    ax = mp.fit(formula, mp.example("simulated-birds")).plot("phi").axes[0]
    assert ax.get_xlabel() == "tenure"
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["new", "resident"]


def test_a_table_plots_its_averages_and_its_weights():
    table = mp.select(mp.example("dipper"), {"phi": ["1", "time"], "p": ["1"]})
    drawn = table.plot(name="phi").axes[0].lines[0].get_ydata()
    assert drawn == pytest.approx(table.average("phi")["estimate"].to_numpy())
    widths = [bar.get_width() for bar in table.plot().axes[0].patches]
    assert widths == pytest.approx(table.to_frame()["weight"].tolist())


def test_a_curve_spans_the_ages_at_which_nests_were_watched():
    nests = mp.example("simulated-nests", raw=True)
    ages = mp.fit("S ~ NestAge", mp.read(nests)).plot("S").axes[0].lines[0].get_xdata()
    oldest = (nests["AgeFound"] + nests["LastChecked"] - nests["FirstFound"]).max()
    assert ages.min() == nests["AgeFound"].min()
    assert oldest - 1 <= ages.max() <= oldest
