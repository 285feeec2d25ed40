"""The site files that the manual shows are accepted as they stand."""

import re
from pathlib import Path

import pytest

from edgecore.site import load_site

from support.gateway import write_site

DOCS = Path(__file__).parents[2] / "docs"
PAGES = ("buses", "mqtt", "outputs", "proxy", "sensors", "site-file")


def blocks(page, language):
    text = (DOCS / f"{page}.md").read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", PAGES)
def test_each_passes_check(cli, tmp_path, monkeypatch, page):
    monkeypatch.setenv("SHELLY_PASSWORD", "secret")
    (tmp_path / "secrets").mkdir()
    (tmp_path / "secrets/influx").write_text("token")
    (tmp_path / "probes.py").write_text(blocks("sensors", "python")[0])
    examples = blocks(page, "toml")
    assert examples
    for text in examples:
        if "mqtt = " in text and "[mqtt]" not in text:
            text += '[mqtt]\nurl = "mqtt://127.0.0.1:1883"\n'
        if not re.search(r"\[(sensors|devices)\.", text):
            text += blocks("sensors", "toml")[0]
        (tmp_path / "site.toml").write_text(text, "utf-8")
        outcome = cli("check", tmp_path / "site.toml", "--offline")
        assert (outcome.status, outcome.err) == (0, ""), text


def test_check_prints_the_table_that_is_shown_for_the_forty_meters(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(blocks("buses", "toml")[0], "utf-8")
    command, shown = blocks("buses", "console")[0].split("\n", 1)
    assert cli(*command.split()[2:]).out == shown


def test_the_point_list_is_read(tmp_path):
    (tmp_path / "map.csv").write_text(blocks("site-file", "csv")[0], "utf-8")
    boiler = {"points": "map.csv", "modbus": {"url": "rtu:///dev/absent"}}
    site = load_site(write_site(tmp_path, names=(), tables={"devices.boiler": boiler}))
    flow, heat = site.all_sensors.values()
    assert (flow.address.register, flow.address.scale, flow.valid) == (16, 0.1, (-20, 120))
    assert (heat.name, heat.unit) == ("boiler.heat", "kWh")
