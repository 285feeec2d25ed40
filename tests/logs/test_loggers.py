"""Several files with the same columns: one logger's exports, or several loggers."""

import numpy as np
import pytest

from edgecore.logs import ReadOptions, read_log

from support.logs import ROWS, TIMES, VALUES, left_out

EARLY, LATE, WHOLE = range(30), range(30, ROWS), range(ROWS)
WARM, COLD = VALUES[:, 0], VALUES[:, 1] - 15


def write(folder, name, values, rows, header="time,temp"):
    path = folder / f"{name}.csv"
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([header, *(f"{TIMES[row]},{values[row]}" for row in rows)]))


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        ("{}_export_20240314", "{}_export_20240316", ("barn", "well")),
        ("2024-03-14 09-30-00 {}", "2024-03-16 10-00-00 {}", ("barn", "well")),
        ("{} 14.03.2024", "{} 16.03.2024", ("barn", "well")),
        ("{}", "{} (1)", ("barn", "well")),
        ("{}-March", "{}-April", ("barn", "well")),
        ("{}_1", "{}_2", ("barn", "well")),
        ("{}/2024-03-14", "{}/2024-03-16", ("barn", "well")),
        ("probe{}_0314", "probe{}_0316", ("probe1", "probe2")),
        ("probe_{}_2024-03-14", "probe_{}_2024-03-16", ("probe_1", "probe_2")),
        ("data_9000000{}_0", "data_9000000{}_1", ("90000001", "90000002")),
    ],
)
def test_each_logger_s_exports_are_one_sensor(tmp_path, first, second, names):
    for name, values in zip(names, (WARM, COLD), strict=True):
        word = name if name.isalpha() else name[-1]
        write(tmp_path, first.format(word), values, range(35))
        write(tmp_path, second.format(word), values, LATE)
    log = read_log(tmp_path)
    assert (log.names, log.warnings) == (names, ())
    np.testing.assert_array_equal(log.values.T, [WARM, COLD])


def test_loggers_on_different_days_are_told_apart_by_name_and_level(tmp_path):
    write(tmp_path, "barn", WARM, EARLY)
    write(tmp_path, "well", COLD, LATE)
    log = read_log(tmp_path)
    assert [(s.name, s.readings) for s in log.sensors] == [("barn", 30), ("well", 30)]
    assert "--files joined" in log.warnings[0]
    joined = read_log(tmp_path, ReadOptions(files="joined"))
    assert (joined.names, joined.warnings) == (("temp",), ())


@pytest.mark.parametrize(("names", "later"), [(("barn", "shed"), WARM), (("t1", "t2"), COLD)])
def test_a_doubtful_join_names_the_flag_that_settles_it(tmp_path, names, later):
    write(tmp_path, names[0], WARM, EARLY)
    write(tmp_path, names[1], later, LATE)
    log = read_log(tmp_path)
    assert log.names == ("temp",)
    assert "--files separate" in log.warnings[0]
    assert read_log(tmp_path, ReadOptions(files="separate")).names == names


def test_files_that_differ_only_in_their_dates_join_with_no_warning(tmp_path):
    write(tmp_path, "barn_2024-03-13", WARM, EARLY)
    write(tmp_path, "barn_2024-03-15", COLD, LATE)
    log = read_log(tmp_path)
    assert (log.names, log.warnings) == (("temp",), ())


@pytest.mark.parametrize(
    ("celsius", "fahrenheit"),
    [
        ("time,temp (°C)", "time,temp (°F)"),
        ("time,temp_c", "time,Temperature [degF]"),
        ("time,temp\n,°C", "time,temp\n,°F"),
    ],
)
def test_a_logger_in_another_unit_is_converted(tmp_path, celsius, fahrenheit):
    write(tmp_path, "barn", WARM, WHOLE, celsius)
    write(tmp_path, "shed", np.r_[-999, WARM[1:] * 1.8 + 33.8], WHOLE, fahrenheit)
    write(tmp_path, "well_1", COLD, range(50), celsius)
    write(tmp_path, "well_2", COLD * 1.8 + 32, range(50, ROWS), fahrenheit)
    log = read_log(tmp_path)
    assert (log.names, log.units) == (("barn", "shed", "well"), ("°C",) * 3)
    np.testing.assert_allclose(log.values.T, [WARM, np.r_[np.nan, WARM[1:] + 1], COLD])
    assert "shed.csv" in log.warnings[0]
    assert "from °F to °C" in log.warnings[0].replace("degF", "°F")


def test_phases_in_files_of_their_own_are_no_units(tmp_path):
    for phase in "ABC":
        write(tmp_path, phase, WARM, WHOLE, f"time,Energy ({phase})")
    assert read_log(tmp_path).units == (None,) * 3


def test_units_that_do_not_convert_are_not_joined(tmp_path):
    write(tmp_path, "1", WARM, range(40), "time,level\n,%")
    write(tmp_path, "2", COLD, range(40, ROWS), "time,level\n,cm")
    log = read_log(tmp_path)
    assert (log.names, log.units) == (("level", "level (cm)"), ("%", "cm"))


@pytest.mark.parametrize("delay", [0, 12])
def test_a_row_counter_is_not_a_sensor_s_id(tmp_path, delay):
    for name, values, start in (("data_91000001_0", WARM, 0), ("data_91000002_0", COLD, delay)):
        lines = (f"{n};{TIMES[start + n]:%Y.%m.%d %H:%M};{values[n]}\n" for n in range(12))
        (tmp_path / f"{name}.csv").write_text("".join(lines))
    log = read_log(tmp_path)
    assert log.names == ("data_91000001_0", "data_91000002_0")
    np.testing.assert_array_equal(log.values[delay:, 1], COLD[:12])
    assert "'column1': a counter" in left_out(log)
