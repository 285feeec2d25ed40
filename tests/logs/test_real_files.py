import json

import numpy as np
import pandas as pd
import pytest

from edgecore.errors import InputError
from edgecore.logs import ReadOptions, read_log

EXPORTS = {
    "emsbrno_semicolon_comma.csv": (1800, {}),
    "grafana_series_as_rows.csv": (1, {}),
    "hobo_rh_logger.csv": (3600, {}),
    "hoboconnect.xlsx": (600, {}),
    "homeassistant_history.csv": (3600, {}),
    "influxdb_annotated.csv": (10320, {}),
    "rtl_433.jsonl": (None, {"columns": ("temperature_C",)}),
    "thingspeak_feeds.csv": (None, {}),
    "toa5_promice.txt": (3600, {}),
    "ulb_motes_space_comma.txt": (60, {"sensor_column": ("2",), "value_column": ("7",)}),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_give_the_expected_readings(real_data, name):
    step, options = EXPORTS[name]
    expected = json.loads((real_data / "exports/expected.json").read_text())[name]
    log = read_log(real_data / "exports" / name, ReadOptions(**options))
    assert len(log.sensors) == len(expected["sensors"])
    for sensor in log.sensors:
        (wanted,) = (s for n, s in expected["sensors"].items() if f"/{sensor.name}/" in f"/{n}/")
        assert {"readings": sensor.readings, "min": sensor.min, "max": sensor.max} == wanted
    assert log.period[0] == pytest.approx(pd.Timestamp(expected["first_row"]).timestamp(), abs=1e-3)
    assert step in (None, log.step)


def test_motes_with_no_header_need_the_flags_that_the_message_names(real_data):
    with pytest.raises(InputError, match="--sensor-column 2 and --value-column"):
        read_log(real_data / "exports/ulb_motes_space_comma.txt")


@pytest.mark.parametrize(
    ("name", "layout", "time_columns", "start", "step"),
    [
        ("irish_wind.txt", {"sep": r"\s+"}, 3, "1961-01-01T00:00:00", 86400),
        ("beijing_pm25.csv", {}, 1, "2014-05-01T01:00:00", 3600),
        ("house.csv", {}, 1, "2016-01-11T17:00:00", 600),
        ("park_soil.csv", {}, 2, "2022-11-15T00:00:00", 3600),
        ("intel_lab.txt", {"sep": " ", "header": None}, 0, "1970-01-01T00:00:00", 30),
    ],
)
def test_logs_match_pandas_cell_for_cell(real_data, name, layout, time_columns, start, step):
    path = real_data / "logs" / name
    log = read_log(path, ReadOptions(step=None if time_columns else step))
    frame = pd.read_csv(path, dtype=str, **layout).iloc[:, time_columns:]
    np.testing.assert_array_equal(log.values, frame.to_numpy(float))
    assert (log.iso(0), log.step) == (start, step)
