"""Lists what the installed version reports, a line for each JSON key, CSV column and metric.

`python tests/support/reports.py` prints it, which is how a release's sample is made. These show
only when a command runs, so `interface.py` cannot list them.
"""

import io
import json
import math
import re
import subprocess
import sys
import urllib.request
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

from prometheus_client.parser import text_string_to_metric_families

from edgecore.cli import main
from edgecore.gateway.serving import mqtt

SITE = """
[gateway]
slot = "1s"
http = "127.0.0.1:0"

[sensors]
a.python = { driver = "driver.py:read" }
b.python = { driver = "driver.py:read" }

[clients.top]
query = "max every 2"
"""


def write_inputs(folder):
    (folder / "driver.py").write_text("def read():\n    return 1.5\n")
    (folder / "site.toml").write_text(SITE)
    rows = (f"{1_700_000_000 + 60 * n},{math.sin(n / 3)},{math.cos(n / 5)}\n" for n in range(60))
    (folder / "log.csv").write_text("time,a,b\n" + "".join(rows))


def _keys(value, above=""):
    for each in value if isinstance(value, list) else ():
        yield from _keys(each, f"{above}*.")
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield above + key
        yield from _keys(inner, f"{above}{key}.")


def commands(folder):
    log, site, query = folder / "log.csv", folder / "site.toml", "--query=max every 2"
    tables = {name: folder / f"{name}.csv" for name in ("answers", "polls")}
    for command, *arguments in (
        ["inspect", log],
        ["fit", log, query, "--out", folder / "fitted"],
        ["replay", log, "--site", folder / "fitted", *(f"--{k}={v}" for k, v in tables.items())],
        ["simulate", "periodic", "--policy=max-age", "--episodes=2"],
        ["bench", site, "--slots=20"],
        ["check", site],
        ["demo", "--slots=6"],
    ):
        with redirect_stdout(io.StringIO()) as printed:
            main([command, *map(str, arguments), "--json"])
        yield from (f"json {command} {key}" for key in _keys(json.loads(printed.getvalue())))
    for name, path in tables.items():
        columns = path.read_text("utf-8").splitlines()[0].split(",")
        yield from (f"column replay --{name} {n} {each}" for n, each in enumerate(columns))


def metrics(folder):
    command = [sys.executable, "-m", "edgecore", "run", folder / "site.toml"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as gateway:
        try:
            url = next(m[1] for line in gateway.stderr if (m := re.search(r"ving on (\S+)", line)))
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            direct.open(f"{url}/answers/top").close()
            with direct.open(f"{url}/metrics") as response:
                text = response.read().decode()
        finally:
            gateway.kill()
    for family in text_string_to_metric_families(text):
        if family.name.startswith("edgecore_"):
            yield f"metric {family.name} {family.type}"


def mqtt_query_keys(_folder):
    return (f"mqtt-query {key}" for key in mqtt.Request.__struct_fields__)


if __name__ == "__main__":
    with TemporaryDirectory() as name:
        write_inputs(Path(name))
        lines = [line for each in (commands, metrics, mqtt_query_keys) for line in each(Path(name))]
    print(*dict.fromkeys(lines), sep="\n")
