"""`edgecore export`, on the recording of a gateway that ran on a made-up clock."""

import asyncio

import numpy as np
import pandas as pd
import pytest

from edgecore.gateway.storage import Storage

from support.gateway import NEW_YEAR, Rig, write_site
from support.sites import rooms

NAMES = ["=cmd()", "b", "c", "d", "e", "Küche, Süd"]
TRUTH = rooms(rows=1500)


def record(path, truth, at=0):
    rig = Rig(path, wall=NEW_YEAR + at)

    async def run():
        async with Storage(rig.gateway):
            for row in truth.tolist():
                for name, value in zip(NAMES, row, strict=True):
                    rig[name].value = value
                rig.run()

    asyncio.run(run())
    return path


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return record(write_site(tmp_path_factory.mktemp("site"), names=NAMES), TRUTH)


def numbers(table):
    return (table[key].to_numpy().reshape(-1, len(NAMES)) for key in ("value", "low", "high"))


@pytest.mark.parametrize("cells", [400_000, 2400], ids=["whole", "in stretches"])
def test_every_slot_is_estimated_better_than_by_interpolation(
    cli, site, tmp_path, monkeypatch, cells
):
    monkeypatch.setattr("edgecore.fitting.hindsight._CELLS", cells)
    assert cli("export", site, "--out", tmp_path / "all.csv").status == 0
    table = pd.read_csv(tmp_path / "all.csv", parse_dates=["time"])
    assert list(table) == ["time", "sensor", "value", "low", "high"]
    assert list(table.sensor[:6]) == ["'=cmd()", *NAMES[1:]]
    assert [time.timestamp() - NEW_YEAR for time in table.time[::6]] == list(range(len(TRUTH)))
    value, low, high = numbers(table)
    is_read = low == high
    assert is_read.sum() == pytest.approx(len(TRUTH), abs=6)
    np.testing.assert_allclose(value[is_read], TRUTH[is_read])
    lines = pd.DataFrame(np.where(is_read, TRUTH, np.nan)).interpolate(limit_direction="both")
    assert np.mean((value - TRUTH) ** 2) < 0.3 * np.mean((lines.to_numpy() - TRUTH) ** 2)
    assert np.mean(((low <= TRUTH) & (high >= TRUTH))[~is_read]) > 0.85


def test_parquet_holds_the_same_and_a_long_pause_is_passed_over(cli, tmp_path):
    path = record(write_site(tmp_path, names=NAMES), TRUTH[:100])
    record(path, TRUTH[100:150], at=1e6)
    for name in ("a.csv", "a.parquet"):
        assert "150 slots of 6 sensors" in cli("export", path, "--out", tmp_path / name).out
    text, binary = pd.read_csv(tmp_path / "a.csv"), pd.read_parquet(tmp_path / "a.parquet")
    np.testing.assert_allclose(list(numbers(text)), list(numbers(binary)), rtol=1e-8)
    assert list(binary.sensor[:6]) == NAMES
    assert list(binary.time) == list(pd.to_datetime(text.time))


def test_a_renamed_sensor_keeps_its_readings_and_a_removed_one_is_named(cli, tmp_path):
    record(write_site(tmp_path, names=NAMES), TRUTH[:60])
    path = write_site(tmp_path, names=["new", "c"], tables={"sensors.new": {"was": "b"}})
    done = cli("export", path, "--out", tmp_path / "a.csv")
    assert "left out '=cmd()'" in done.err
    new = pd.read_csv(tmp_path / "a.csv").query("sensor == 'new' and low == high")
    assert len(new) > 3
    assert np.isin(new.value.round(6), TRUTH[:, 1].round(6)).all()


@pytest.mark.parametrize(
    ("out", "cause"), [("a.csv", "holds no readings"), ("a.xlsx", ".csv or .parquet")]
)
def test_a_failure_names_its_cause_and_leaves_an_earlier_file(cli, tmp_path, out, cause):
    (tmp_path / out).write_text("earlier")
    done = cli("export", write_site(tmp_path / "site"), "--out", tmp_path / out)
    assert (done.status, cause in done.err) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == [out, "site"]
    assert (tmp_path / out).read_text() == "earlier"


@pytest.mark.filterwarnings("default")
def test_damaged_rows_of_the_recording_are_counted(cli, tmp_path):
    path = record(write_site(tmp_path, names=NAMES), TRUTH[:30])
    with (tmp_path / "state/readings/readings-20260101T000030Z.csv").open("w") as text:
        text.write("# edgecore recording v1 step=1s\ntime,sensor,value\n")
        text.write("2026-01-01T00:00:30Z,b,nan\n2026-01-01T00:00:31Z;b;2\n2026-01-01T00:00:32Z,b,2")
    with next((tmp_path / "state/readings").glob("*.rec")).open("ab") as packed:
        packed.write(bytes(9))
    done = cli("export", path, "--out", tmp_path / "a.csv")
    assert "left out 1 block" in done.err
    assert "30 slots" in done.out
    assert "left out 3 rows" in done.err
    assert "first at line 3" in done.err


def test_a_period_and_names_give_that_part_of_the_whole(cli, tmp_path):
    path = record(write_site(tmp_path, names=NAMES), TRUTH[:150])
    flags = ["--since", "2026-01-01T00:01", "--until", "2026-01-01T01:02+01:00"]
    flags += ["--sensors", "[bc]", "--sensors", "Küche, Süd"]
    assert "60 slots of 3 sensors" in cli("export", path, "--out", tmp_path / "a.csv", *flags).out
    cli("export", path, "--out", tmp_path / "all.csv")
    part, whole = (pd.read_csv(tmp_path / name) for name in ("a.csv", "all.csv"))
    whole = whole[whole.time.str.contains("T00:01:") & whole.sensor.isin(["b", "c", NAMES[-1]])]
    pd.testing.assert_frame_equal(part, whole.reset_index(drop=True))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--since", "yesterday"], "write it like 2024-01-31"),
        (["--since", "2026-02-01", "--until", "2026-01-01"], "must come before"),
        (["--since", "2027-01-01"], "no readings between --since and --until"),
        (["--sensors", "bb"], "did you mean 'b'"),
    ],
)
def test_a_bad_period_or_name_is_refused(cli, site, tmp_path, flags, cause):
    done = cli("export", site, "--out", tmp_path / "a.csv", *flags)
    assert (done.status, cause in done.err) == (2, True)
