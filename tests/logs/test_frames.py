import numpy as np
import pandas as pd
import pytest

from edgecore import InputError
from edgecore.evaluation.replay import replay
from edgecore.fitting.site import fit_site
from edgecore.logs import as_log, to_frame

from support.sites import CLIENTS, rooms


def frame(rows=400, zone="Europe/Rome"):
    times = pd.date_range("2024-03-30", periods=rows, freq="10min", tz=zone, name="time")
    return pd.DataFrame(rooms(rows, 3), times.as_unit("us"), list("abc"))


@pytest.mark.parametrize("zone", [None, "Europe/Rome"])
def test_a_frame_comes_back_with_its_times_and_a_missing_row_as_a_gap(zone):
    whole = frame(zone=zone)
    back = to_frame(as_log(whole.drop(whole.index[7])[::-1]))
    whole.iloc[7] = np.nan
    pd.testing.assert_frame_equal(back, whole, check_freq=False)


def test_fit_and_replay_take_frames_and_match_columns_by_name(short_trials):
    whole = frame()
    scenario = fit_site(whole[:200], CLIENTS).scenario
    result = replay(scenario, whole[["c", "a", "b"]], first=200)
    answers = result.to_frame(scenario.clients[0].name)
    pd.testing.assert_series_equal(
        answers.truth, whole.max(axis=1)[answers.index], check_names=False
    )
    assert answers.index[0] >= whole.index[200]
    assert result.ratio == replay(scenario, as_log(whole), first=200).ratio


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda f: f.assign(note="x"), "the column 'note'"),
        (lambda f: f[:0], "needs some rows"),
        (lambda f: f.set_axis(list("aab"), axis=1), "of its own"),
        (lambda f: f.set_axis(f.index.astype(str)), "to_datetime"),
        (lambda f: pd.concat([f, f[:1]]), "each once"),
        (lambda f: f.set_axis(f.index[:-1].append(f.index[-1:].shift(5, "min"))), "resample"),
        (lambda f: f.to_numpy(), "not a ndarray"),
    ],
)
def test_a_frame_that_is_no_log_is_refused_with_the_cure(change, cause):
    with pytest.raises(InputError, match=cause):
        as_log(change(frame()))
