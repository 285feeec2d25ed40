"""Version 2 of the recording."""

import lzma
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgecore.common import recording_format
from edgecore.common.frames import framed, frames_in
from edgecore.gateway.storage.recorder import FILES, ReadingRecorder
from edgecore.logs import ReadOptions, read_log
from edgecore.logs.recording import recording_files, stream_recording
from edgecore.site.settings import RecordingSettings

from support.gateway import NEW_YEAR
from support.logs import left_out

FIXTURES = Path(__file__).parents[1] / "fixtures"
SAMPLE = FIXTURES / "v2/recording/readings-20250407T060020Z.rec"
SAMPLE_VALUES = {
    "north": [18.7, 18.8, -0.1],  # decimals
    "1.10": [2301 * 0.1, 2303 * 0.1, 2299 * 0.1],  # a scaled register
    "=cmd()": [float(np.float32(each)) for each in (49.97, 50.01, 50.03)],
    'Küche "Süd"': [1 / 3, 1e30, 5e-324],
    "noisy": [float(np.float32(each)) for each in (1e-12 / 3, 1e-12 / 7, 1e-12 / 9)],
}
NUMBERS = st.one_of(
    st.floats(-1e30, 1e30),
    st.floats(-1e6, 1e6, width=32),
    st.integers(-9999, 9999).map(lambda whole: whole * 0.1 - 40),
    st.integers(0, 2**53).map(float),
)


def recorded(folder, readings, slot=1.0):
    recorder = ReadingRecorder(folder, 10**8, slot)
    for reading in readings:
        recorder.add(*reading)
    recorder.flush(NEW_YEAR)
    return recording_files(folder)


@given(
    st.lists(
        st.tuples(st.integers(0, 10**6), st.text(min_size=1, max_size=2), NUMBERS), min_size=1
    ),
    st.sampled_from([0.001, 0.2, 60.0]),
)
def test_every_reading_comes_back_to_the_last_bit(tmp_path_factory, readings, slot):
    files = recorded(tmp_path_factory.mktemp("r"), [(n * slot, *r) for n, *r in readings], slot)
    found = [(round((t - NEW_YEAR) / slot), n, v.hex()) for t, n, v in stream_recording(files)]
    assert sorted(found) == sorted((n, name, value.hex()) for n, name, value in readings)
    assert [each[0] for each in found] == sorted(each[0] for each in readings)


def test_version_2_opens_and_goes_on_from_version_1(tmp_path):
    folder = shutil.copytree(FIXTURES / "v1/recording", tmp_path / "state/readings")
    shutil.copy(SAMPLE, folder)
    log = read_log(tmp_path / "state")
    assert (log.step, log.values.shape) == (2, (13, 5))
    assert {name: log.values[10:, log.names.index(name)].tolist() for name in log.names} == (
        SAMPLE_VALUES
    )
    assert len(list(stream_recording(recording_files(folder)))) == 6 + 15


def test_a_period_is_read_without_the_rest(tmp_path, monkeypatch):
    for hour in range(3):
        recorded(tmp_path, [(3600 * hour + n, "a", float(hour)) for n in range(100)])
    monkeypatch.setattr("edgecore.logs.limits.MAX_CELLS", 400)
    with pytest.raises(ValueError, match="read a part of it, with --since"):
        read_log(tmp_path)
    options = ReadOptions(since="2026-01-01T03:00", timezone="Europe/Berlin")
    assert read_log(tmp_path, options).values.ravel().tolist() == [2.0] * 100


def test_damage_costs_only_its_own_block(tmp_path):
    content = SAMPLE.read_bytes()
    header = content.index(b"\n") + 1
    for place in range(header, len(content)):
        damaged = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        blocks = list(recording_format.decode(damaged, 2.0))
        assert (len(blocks), blocks.count(None)) == (2, 1)
    (tmp_path / SAMPLE.name).write_bytes(content[:-5])
    assert "cut short or damaged" in left_out(read_log(tmp_path))


@pytest.mark.parametrize("content", [b"", bytes(4096), b"# edgecore recording v2 st"])
def test_a_file_that_a_power_cut_left_empty_spoils_no_other(tmp_path, content):
    shutil.copy(SAMPLE, tmp_path)
    (tmp_path / "readings-20250407T070000Z.rec").write_bytes(content)
    assert read_log(tmp_path).values.size == 15
    assert len(list(stream_recording(recording_files(tmp_path)))) == 15


def test_a_block_that_is_wrong_under_a_right_checksum_is_left_out_too():
    content, random = SAMPLE.read_bytes(), np.random.default_rng(0)
    packing = {"format": lzma.FORMAT_RAW, "filters": recording_format._LZMA}
    block = lzma.decompress(next(frames_in(content, content.index(b"\n") + 1)), **packing)
    refused = 0
    for _ in range(300):
        changed = bytearray(block)
        changed[random.integers(len(block))] = random.integers(256)
        (found,) = recording_format.decode(b"\n" + framed(lzma.compress(changed, **packing)), 2.0)
        refused += found is None
        assert found is None or np.isfinite(found.values + found.times).all()
    assert refused > 30


def test_a_week_of_500_real_meters_fits_at_50_readings_a_second(real_data, tmp_path):
    table = pd.read_csv(real_data / "corpus/swiss_smart_meters.csv.gz", index_col=0, nrows=200)
    values, random = table.ffill().fillna(0).to_numpy(), np.random.default_rng(0)
    readings = [
        (slot, table.columns[meter], values[slot // 10, meter])
        for slot in range(300)  # one block, as the default `flush_every` makes them
        for meter in random.choice(500, 50, replace=False)
    ]
    (file,) = recorded(tmp_path, readings)
    week = file.stat().st_size * 7 * 86400 / 300
    assert week < RecordingSettings().megabytes * 1e6 * (1 - 1 / FILES)
