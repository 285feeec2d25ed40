import bz2
import gc
import gzip
import io
import lzma
import resource
import zipfile

import numpy as np
import openpyxl
import pytest

from edgecore.errors import InputError
from edgecore.logs import ReadOptions, limits, memory, read_log

from support.logs import TIMES, VALUES, assert_clean, clean, left_out, read, table


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/log.csv", data)
        archive.writestr("__MACOSX/._log.csv", b"\0\5")
    return buffer.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_files(tmp_path, pack):
    packed = pack(clean().encode())
    assert_clean(read(tmp_path, packed))
    with pytest.raises(InputError, match=r"log.csv: cut short"):
        read(tmp_path, packed[:-30])


@pytest.mark.parametrize("pack", [bytes, *PACKERS])
def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match="over the limit of 1 MiB"):
        read(tmp_path, pack(b"1,2\n" * 2**19))


@pytest.mark.parametrize("files", [1, 40])
def test_a_log_too_large_for_the_memory_is_refused_from_its_first_rows(
    tmp_path, monkeypatch, files
):
    monkeypatch.setattr(memory, "free_bytes", lambda: 40e6)
    monkeypatch.setattr("edgecore.logs.table._CHUNK_CELLS", 1000)
    rows = "2024-01-01,1,2,3\n" * (240_000 // files)
    for number in range(files):
        (tmp_path / f"{number}.csv").write_text(f'time,a,b,c\n{rows}"\n1,1\n2,2\n3,3\n')
    with pytest.raises(InputError, match=r"needs about 0.1 GB of memory.*shorter period"):
        read_log(tmp_path)


def test_the_collector_is_spared_the_rows_and_runs_again_afterwards(tmp_path):
    rows = (f'{{"time": {1_700_000_000 + n}, "a": {n % 7}.5}}\n{{cut\n' for n in range(10_000))
    text, passes = "".join(rows), []

    def note(phase, info):
        passes.extend([info["collected"]] * (phase == "stop"))

    read(tmp_path, text[:2000])  # for its imports
    gc.collect()
    gc.callbacks.append(note)
    try:
        assert len(read(tmp_path, text).values) == 10_000
        gc.collect()
    finally:
        gc.callbacks.remove(note)
    assert len(passes) < 10
    assert sum(passes) < 1000  # objects in cycles
    with pytest.raises(InputError):
        read(tmp_path, "{not JSON", encoding="klingon")
    assert gc.isenabled()


def test_free_memory_keeps_to_the_process_s_limit(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (2**20, 2**20))
    assert memory.free_bytes() <= 2**20


def test_running_out_of_memory_is_an_error_with_a_cure(tmp_path, monkeypatch):
    monkeypatch.setattr("edgecore.logs.grid.find_step", lambda *_: bytes(2**62))
    with pytest.raises(InputError, match=r"log.csv: the memory ran out: export"):
        read(tmp_path, clean())


def test_too_many_columns_are_refused(tmp_path):
    with pytest.raises(InputError, match="20,001 columns"):
        read(tmp_path, "1.5," * 30_000, step=1)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Küche °C", "Salle à manger"]),
        ("cp1251", ["Температура кухня", "Температура улица"]),
        ("cp932", ["表面 °C", "外気温度 °C"]),
        ("gbk", ["温度 °C", "室外温度 °C"]),
        ("utf-16-le", ["温度", "b"]),
        ("utf-32", ["温度", "b"]),
    ],
)
def test_encodings(tmp_path, encoding, names):
    content = clean().replace("a,b", ",".join(names)).encode(encoding)
    log = read(tmp_path, content)
    assert_clean(log, names)
    assert any("--encoding" in warning for warning in log.warnings) != encoding.startswith("utf")
    assert not read(tmp_path, content, encoding=encoding).warnings


def test_a_stray_byte_does_not_spoil_utf8(tmp_path):
    content = clean().replace("a,b", "Küche,S?d").encode().replace(b"?", b"\xfc")
    assert_clean(read(tmp_path, content), ["Küche", "Süd"])


def test_a_binary_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a text file"):
        read(tmp_path, np.random.default_rng(0).bytes(5000))


def test_files_of_one_logger_each_are_named_after_the_file(tmp_path):
    for name, column in (("a", 0), ("b", 1)):
        text = table("time,temp", lambda _, t, *values, n=column: f"{t},{values[n]}")
        (tmp_path / f"{name}.csv.gz").write_bytes(gzip.compress(text.encode()))
    assert_clean(read_log(tmp_path))


def test_files_of_different_kinds_and_periods_join(tmp_path):
    header, *lines = clean().splitlines()
    (tmp_path / "1.csv").write_text("\n".join([header, *lines[:40]]))
    (tmp_path / "2.tsv").write_text("\n".join(["Time,A,B", *lines[40:]]).replace(",", "\t"))
    (tmp_path / "3.csv").write_text(header)
    (tmp_path / "photo.png").write_bytes(b"\x89PNG")
    log = read_log(tmp_path)
    assert_clean(log)
    assert "3.csv: no rows" in left_out(log)


def test_one_file_s_dates_settle_another_s(tmp_path):
    (tmp_path / "1.csv").write_text("date,a\n11/02/2024,1.5\n12/02/2024,2.5\n")
    (tmp_path / "2.csv").write_text("date,a\n13/02/2024,3.5\n")
    log = read_log(tmp_path)
    assert (log.iso(0), len(log.values)) == ("2024-02-11T00:00:00", 3)


def test_files_with_and_without_a_zone_need_one(tmp_path):
    (tmp_path / "1.csv").write_text(table("time,a", lambda _, t, a, b: f"{t}Z,{a}"))
    (tmp_path / "2.csv").write_text(table("time,b", lambda _, t, a, b: f"{t},{b}"))
    with pytest.raises(InputError, match=r"2.csv: names no time zone.*--timezone"):
        read_log(tmp_path)
    assert_clean(read_log(tmp_path, ReadOptions(timezone="UTC")))


def test_a_broken_json_line_is_left_out_with_its_place(tmp_path):
    text = table("", lambda _, t, a, b: f'{{"at": "{t}", "a": {a}, "b": "{b}"}}')
    log = read(tmp_path, text + '{"at": "2024-')
    assert_clean(log)
    assert "line 61" in log.warnings[0]


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def test_sheets_with_the_same_columns_join_and_a_flag_picks_another(tmp_path):
    rows = [[t.date(), t.time(), *row] for t, row in zip(TIMES, VALUES, strict=True)]
    header = ["Date", "Time", "a", "b"]
    daily = [["day", "peak"], *([t.date(), 25.5] for t in TIMES[::24])]
    path = tmp_path / "log.xlsx"
    workbook(path, {"Daily": daily, "One": [header, *rows[:30]], "Two": [header, *rows[30:]]})
    log = read_log(path)
    assert_clean(log)
    assert "sheet 'Daily'" in left_out(log)
    assert read_log(path, ReadOptions(sheet="daily")).names == ("peak",)
    with pytest.raises(InputError, match="did you mean 'Daily'"):
        read_log(path, ReadOptions(sheet="Dayly"))


def test_a_workbook_with_a_damaged_sheet_is_refused(tmp_path):
    path = tmp_path / "log.xlsx"
    workbook(path, {"Data": VALUES.tolist()})
    data = bytearray(path.read_bytes())
    start = data.index(b"sheet2.xml") + len("sheet2.xml")
    data[start : start + 8] = b"\xff" * 8
    with pytest.raises(InputError, match="the workbook does not open"):
        read(tmp_path, bytes(data))


def test_a_far_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    path = tmp_path / "log.xlsx"
    book = workbook(path, {"Data": [["time", "a"]]})
    book["Data"]["ZZZ1000000"] = 1
    book.save(path)
    with pytest.raises(InputError, match="over the limit"):
        read_log(path)


@pytest.mark.parametrize("repeats", [1, 10**8])
def test_an_ods_sheet_s_repeated_rows_count_before_it_is_loaded(tmp_path, repeats):
    def row(cells, repeats):
        return f'<table:table-row table:number-rows-repeated="{repeats}">{cells}</table:table-row>'

    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = "".join(row(cell.format(a) + cell.format(b), repeats) for a, b in VALUES)
    padding = row('<table:table-cell table:number-columns-repeated="1024"/>', 10**6)
    with zipfile.ZipFile(tmp_path / "log.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<table:table table:name="a">{rows}{padding}</table:table>')
    if repeats == 1:
        np.testing.assert_array_equal(read_log(tmp_path, ReadOptions(step=1)).values, VALUES)
    else:
        with pytest.raises(InputError, match="over the limit"):
            read_log(tmp_path)
