import errno
import os
import subprocess
import sys

import pytest

from edgecore.gateway.process.realtime import apply_realtime
from edgecore.site.settings import RealtimeSettings

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the settings are Linux's")

APPLY = """
import os, re, sys
from edgecore.gateway.process.realtime import apply_realtime
from edgecore.site.settings import RealtimeSettings
cpu = max(os.sched_getaffinity(0))
refused = " ".join(apply_realtime(RealtimeSettings(cpus=(cpu,), lock_memory=True, priority=1)))
assert os.sched_getaffinity(0) == {cpu}
assert (os.sched_getparam(0).sched_priority == 1) != ("priority" in refused)
if locked := re.search(r"VmLck:\\s*(\\d+)", open("/proc/self/status").read()):
    assert (int(locked[1]) > 0) != ("lock_memory" in refused)
"""


def test_each_setting_takes_effect_or_is_reported():
    outcome = subprocess.run([sys.executable, "-c", APPLY], capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr


def test_what_is_not_permitted_gives_a_warning_with_the_cure(monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    no_such_cpu, priority = apply_realtime(RealtimeSettings(cpus=(4095,), priority=10))
    assert no_such_cpu.startswith("realtime.cpus is not in effect")
    assert priority.endswith("Operation not permitted: set LimitRTPRIO in the service")
