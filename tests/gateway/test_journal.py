import logging
import os
import sys

from edgecore.gateway.process.journal import BURST, FloodFilter, logging_to_stderr

log = logging.getLogger("edgecore.test")


def record(line, message="again"):
    return logging.LogRecord("edgecore", logging.WARNING, "file.py", line, message, None, None)


def test_a_day_long_flood_gives_few_lines_and_hides_no_other():
    now = 0
    flood = FloodFilter(lambda: now)
    passed = []
    for now in range(86_400):  # noqa: B007
        if flood.filter(each := record(1)):
            passed.append(each.getMessage())
    assert len(passed) <= 150
    assert passed[BURST] == f"again ({60 - BURST} like it left out)"
    assert flood.filter(record(2))


def test_journald_gets_priorities_and_one_line_for_each_message(tmp_path, monkeypatch):
    with (tmp_path / "stream").open("w") as stream:
        status = os.fstat(stream.fileno())
        monkeypatch.setenv("JOURNAL_STREAM", f"{status.st_dev}:{status.st_ino}")
        monkeypatch.setattr(sys, "stderr", stream)
        with logging_to_stderr():
            log.debug("hidden")
            log.info("started")
            log.warning("sensor %s", "a\n<0>b\x1b")
    assert (tmp_path / "stream").read_text() == "<6>started\n<4>sensor a\\n<0>b\\x1b\n"


def test_a_terminal_gets_times_and_levels(capsys):
    with logging_to_stderr(verbose=True):
        log.debug("shown")
    assert capsys.readouterr().err[19:] == " debug: shown\n"
