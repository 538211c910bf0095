"""What `pool` carries over from continuous time."""

import pandas as pd
import pytest

import markpy as mp

CAPTURES = pd.DataFrame({"tag": list("aabbc"), "day": [1, 10, 4, 10, 1]})
PERIODS = [(1, 1.5), (10, 10.5)]
pytestmark = pytest.mark.filterwarnings("ignore:.*lie in no period")


def pooled(table, **options):
    return mp.read(table, id="tag", time="day", continuous=True, end=11, **options).pool(PERIODS)


def test_an_animal_has_its_age_at_the_first_capture_that_is_kept():
    data = pooled(CAPTURES.assign(days_old=[3, 3, 5, 5, 7]), initial_age="days_old")
    assert data.study.initial_age.tolist() == [3, 5 + 6, 7]


@pytest.mark.parametrize("name", ["id", "time", "released"])
def test_a_covariate_does_not_replace_the_tag_the_time_or_the_release(name):
    table = CAPTURES.assign(**{name: [5, 6, 7, 8, 9]})
    frame = pooled(table, released="day > 0").to_frame()
    assert frame[["id", "ch", "freq"]].to_numpy().tolist() == [
        ["a", "11", 1],
        ["b", "01", 1],
        ["c", "10", 1],
    ]


def test_a_faulty_column_stays_unusable():
    data = pooled(CAPTURES.assign(mass=["3", "3", "4l", "4l", "5"]))
    with pytest.raises(mp.MarkpyError, match="mass is '4l'"):
        mp.CJS("phi ~ mass", data)


def test_a_covariate_that_is_left_out_is_named():
    data = pooled(CAPTURES, by_time={"time": [0, 5], "rain": [1, 2]})
    assert "are left out: rain." in " ".join(str(data).split())
