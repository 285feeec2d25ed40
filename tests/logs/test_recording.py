import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore.common.cells import as_text
from edgecore.errors import InputError
from edgecore.logs import read_log

from support.logs import TIMES, VALUES, left_out, read, table

VERSION_1 = Path(__file__).parents[1] / "fixtures/v1/recording"
GAP = np.nan


def test_version_1_opens():
    log = read_log(VERSION_1)
    assert log.names == ("=cmd()", 'Küche "Süd"', "north")
    assert log.step == 2
    assert log.iso(0).startswith("2025-04-07T06:00:00.0")
    expected = [
        [GAP, 19.25, GAP, GAP, GAP, GAP, -0.5],
        [GAP, GAP, 21, GAP, GAP, 21.125, GAP],
        [18.5, GAP, GAP, 18.625, GAP, GAP, GAP],
    ]
    np.testing.assert_array_equal(log.values.T, expected)


def test_a_running_gateway_s_folder_opens(tmp_path):
    folder = shutil.copytree(VERSION_1, tmp_path / "state")
    (folder / "snapshot.json").write_text('{"slot": 5}')
    (folder / "readings-20250407T060020Z.csv").write_text("# edgecore recording v1 step=2s\n")
    with (folder / "readings-20250407T060010Z.csv").open("a") as file:
        file.write("2025-04-07T06:00:14.000Z,north,1")
    log = read_log(folder)
    np.testing.assert_array_equal(log.values, read_log(VERSION_1).values)
    assert "cut short or damaged, first at line 5" in left_out(log)


@pytest.mark.parametrize("change", [(",", ";"), ("\n", ",\n"), ("# edge", "Barn\n# edge")])
def test_a_recording_saved_again_by_a_spreadsheet_opens(tmp_path, change):
    text = (VERSION_1 / "readings-20250407T060000Z.csv").read_text(encoding="utf-8")
    log = read(tmp_path, text.replace(*change))
    assert sorted(sensor.max for sensor in log.sensors) == [18.625, 19.25, 21]
    assert {"=cmd()", "north"} <= set(log.names)


@pytest.mark.parametrize(
    ("header", "line", "names"),
    [
        ("time,b,a", "{t},{b},{a}", ("b", "a")),
        ("time,A (°C),B (°C)", "{t},{a},{b}", ("a", "b")),
        ("time,room,temp", "{t},a,{a}\n{t},b,{b}", ("a", "b")),
        ("time,sensor,value", "{t},a,{a}\n{t},b,{b}", ("a", "b")),
        ("time,room,a,b", "{t},x,{a},{b}\n{t},y,1.5,2.5", ("x.a", "x.b", "y/a", "y/b")),
    ],
)
def test_an_old_log_and_a_recording_give_one_sensor_each(tmp_path, header, line, names):
    old, new = tmp_path / "old.csv", tmp_path / "readings-1.csv"
    rows = table(header, lambda _, t, a, b: line.format(t=f"{t}Z", a=a, b=b), TIMES[:40])
    old.write_text(rows + line.format(t=f"{TIMES[0]}Z", a=-999, b=-999) + "\n")
    recorded = sorted(names[:2])
    lines = [
        f"{time}Z,{name},{value}\n"
        for time, row in zip(TIMES[40:], VALUES[40:], strict=True)
        for name, value in zip(recorded, row, strict=True)
    ]
    new.write_text("".join(["# edgecore recording v1 step=1h\ntime,sensor,value\n", *lines]))
    for paths in ([old, new], [new, old]):
        log = read_log(paths)
        assert log.names == names
        np.testing.assert_array_equal(log.values[:, list(map(names.index, recorded))], VALUES)


def test_a_log_of_changes_does_not_fill_a_recording_s_gaps(tmp_path):
    old, new = tmp_path / "history.csv", tmp_path / "readings-1.csv"
    old.write_text(f"entity_id,state,last_changed\na,1,{TIMES[0]}Z\na,2,{TIMES[2]}Z\n")
    new.write_text(f"# edgecore recording v1 step=1h\ntime,sensor,value\n{TIMES[4]}Z,a,3\n")
    np.testing.assert_array_equal(read_log([old, new]).values.T, [[1, 1, 2, GAP, 3]])


def test_two_quantities_of_one_room_are_not_joined(tmp_path):
    for name, rise in (("temp", 0), ("value", 30)):
        text = table(f"time,room,{name}", lambda _, t, a, b, rise=rise: f"{t},hall,{a + rise}")
        (tmp_path / f"{name}.csv").write_text(text)
    assert read_log(tmp_path).names == ("hall", "hall/value")


def test_a_newer_version_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"version 3.*upgrade edgecore"):
        read(tmp_path, "# edgecore recording v3\n")


@given(st.lists(st.text("aA1.0='\", \t\r\n#é", min_size=1), min_size=1, max_size=5, unique=True))
def test_names_come_back_exactly(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("recording") / "readings-1.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        file.write("# edgecore recording v1 step=1s\ntime,sensor,value\n")
        csv.writer(file).writerows(
            [f"2025-04-07T06:00:0{n}.000Z", as_text(name), n] for n, name in enumerate(names)
        )
    found = {sensor.name: sensor.max for sensor in read_log(path).sensors}
    assert found == {name: n for n, name in enumerate(names)}
