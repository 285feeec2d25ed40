"""With EDGECORE_REQUIRE_TOOLS set, a test that would skip for want of a system tool fails."""

import os
import re

import pytest

_TOOLS = re.compile("chromium|influxdb|mbpoll|mosquitto|promtool|systemd-analyze", re.IGNORECASE)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if os.environ.get("EDGECORE_REQUIRE_TOOLS") and isinstance(report.longrepr, tuple):
        _, _, reason = report.longrepr
        if _TOOLS.search(reason):
            report.outcome = "failed"
            report.longrepr = f"{reason}. EDGECORE_REQUIRE_TOOLS forbids this skip"
    return report
