"""Rows with a time and no readings must not change how the other rows are read."""

import gzip

import numpy as np
import pytest

from support.logs import HOUR, START, read
from support.shared import shared_path

OUTAGES = {
    "at the end": (70, range(40, 70)),
    "at the start": (70, range(40)),
    "where the first lines end": (500, range(370, 420)),
    "in all the first lines": (1300, range(1100)),
}


def log_with_outage(rows, outage, sensors, separator, blank):
    """The text, and the readings that it holds. With no `blank`, an empty row is a time alone."""
    values = np.round(np.random.default_rng(0).normal(20, 1, (rows, sensors)), 1)
    values[outage] = np.nan
    lines = [["time", *(f"room{n}" for n in range(sensors))]]
    for row, readings in enumerate(values):
        empty = [] if blank is None else [blank] * sensors
        lines.append([START + row * HOUR, *(empty if row in outage else readings)])
    return "".join(separator.join(map(str, line)) + "\n" for line in lines), values


def without_empty_rows(values):
    return values[~np.isnan(values).all(axis=1)]


@pytest.mark.parametrize("outage", OUTAGES)
@pytest.mark.parametrize("sensors", [1, 20])
@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", " "])
@pytest.mark.parametrize("blank", ["", "-", '""', "NaN", None])
def test_an_outage_does_not_choose_the_separator(tmp_path, outage, sensors, separator, blank):
    text, values = log_with_outage(*OUTAGES[outage], sensors, separator, blank)
    log = read(tmp_path, text)
    assert log.names == tuple(f"room{n}" for n in range(sensors))
    np.testing.assert_array_equal(without_empty_rows(log.values), without_empty_rows(values))


def test_crops_of_a_real_log_with_an_outage(tmp_path):
    packed = shared_path("data/corpus/emilia_link_rsl.csv.gz").read_bytes()
    header, *lines = (line.split(",")[:21] for line in gzip.decompress(packed).decode().split("\n"))
    empty = [not any(cells[1:]) for cells in lines]
    end = next(row for row in range(400, len(lines)) if all(empty[row - 20 : row]))
    crop = [header, *lines[end - 399 : end + 200]]
    log = read(tmp_path, "".join(",".join(cells) + "\n" for cells in crop))
    assert log.names == tuple(header[1:])
    assert np.isfinite(log.values).sum() == sum(bool(c) for cells in crop[1:] for c in cells[1:])
