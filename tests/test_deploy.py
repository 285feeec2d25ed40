import shutil
import subprocess
import sys
from pathlib import Path

import pytest

DEPLOY = Path(__file__).parents[1] / "deploy"

pytestmark = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")


@pytest.fixture
def unit(tmp_path):
    """The shipped unit, pointed at this installation, since `verify` looks for the program."""
    text = (DEPLOY / "edgecore.service").read_text()
    path = tmp_path / "edgecore.service"
    path.write_text(text.replace("/opt/edgecore/bin/edgecore", f"{sys.executable} -m edgecore"))
    return path


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("realtime", [False, True])
def test_the_unit_passes_verify(unit, realtime):
    if realtime:
        (folder := unit.with_suffix(".service.d")).mkdir()
        shutil.copy(DEPLOY / "realtime.conf", folder)
    outcome = analyze("verify", "--man=no", unit)
    assert outcome.returncode == 0, outcome.stderr
    assert "edgecore" not in outcome.stderr  # a misspelt key is only a warning


def test_the_unit_is_hardened(unit):
    outcome = analyze("security", "--offline=true", "--threshold=20", unit)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr
