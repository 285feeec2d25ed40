"""Checks the edgecore that is installed beside this Python. check-installs and check-wheels
call it."""

import asyncio
import io
import json
import logging
import math
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from cyclopts import App
from follow_manual import PATHS, README, Reader, section

from edgecore import Engine, _core
from edgecore.cli.demo_display import live_answers
from edgecore.cli.demo_site import Demo
from edgecore.scenarios import SCENARIOS

app = App(result_action="return_value")


def edgecore(*arguments: str) -> subprocess.CompletedProcess[str]:
    command = [str(Path(sys.executable).with_name("edgecore")), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)


def report(*arguments: str) -> Any:
    result = edgecore(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def shipped_cost(scenario: str) -> float:
    simulated = report("simulate", scenario, "--policy", "dqn", "--episodes", "50", "--seed", "1")
    return float(simulated["policies"]["dqn"]["mse"])


def refuse_fallback(record: logging.LogRecord) -> bool:
    raise AssertionError(record.getMessage())


def cold_error() -> float:
    """The mean error of a cold site's points, which the network that corrects the filter gives."""
    moves = np.random.default_rng(0).standard_normal((1500, 7)) * [1, *[0.2] * 6]
    values = np.cumsum(moves[:, :1] + moves[:, 1:], axis=0)
    engine, errors = Engine.cold(list("abcdef"), ["each every 1"], policy="round-robin"), []
    for row in values:
        engine.advance()
        for sensor in engine.plan():
            engine.observe(sensor, row[sensor])
        errors.append(np.abs(engine.ask("each").value - row).mean())
    return float(np.mean(errors[100:]))


@app.command
def demo() -> None:
    """The base install runs the demo on the shipped policy, and names the extra that it lacks."""
    assert find_spec("tensorflow") is None
    ran = report("demo", "--slots", "60")
    assert ran["policy"] == "dqn", ran
    assert ran["slots"] > 0, ran
    assert ran["answers"] > 0, ran
    print(f"demo: {ran['slots']} slots, {ran['answers']} answers")

    Path("log.csv").write_text("time,a,b\n2024-01-01,1,2\n2024-01-02,2,3\n2024-01-03,3,1\n")
    refused = edgecore("inspect", "log.csv")
    assert refused.returncode == 2, refused.stderr
    assert 'pip install ".[fit]"' in refused.stderr, refused.stderr


@app.command
def paths() -> None:
    """The base install can follow each of the README's three paths."""
    for heading in PATHS:
        with tempfile.TemporaryDirectory() as folder, Reader(Path(folder)) as reader:
            # As in the source folder, where `python -m` alone would import the unbuilt package.
            Path(folder, "edgecore").mkdir()
            Path(folder, "edgecore/__init__.py").touch()
            last = reader.follow(section(README, heading))[-1]
        print(f"{heading}: {last.strip().splitlines()[-1]}")


@app.command
def wheel() -> None:
    """The demo runs on vector kernels, with slots that are long enough for an emulator."""
    show = Demo(30, slot="200ms", mqtt=None, policy="dqn", http="127.0.0.1:0", seed=0)
    with live_answers(io.StringIO()) as display:
        ran = asyncio.run(show.run(display))
    has_runtime = find_spec("ai_edge_litert") or find_spec("tflite_runtime")
    assert ran.policy == ("dqn" if has_runtime else "lookahead"), ran
    assert ran.answers > 0, ran
    assert _core.simd() in ("neon", "sse2", "avx2", "avx512")
    print(f"demo: {ran.slots} slots, {ran.answers} answers, {ran.policy}, {_core.simd()} kernels")


@app.command
def costs() -> None:
    """Print each shipped policy's cost under LiteRT."""
    assert find_spec("ai_edge_litert") is not None
    print(
        json.dumps(
            {scenario: shipped_cost(scenario) for scenario in SCENARIOS} | {"cold": cold_error()}
        )
    )


@app.command
def tflite_runtime(litert_costs: Path) -> None:
    """Each shipped policy does as well under tflite-runtime as under LiteRT."""
    assert find_spec("ai_edge_litert") is None
    expected = json.loads(litert_costs.read_text())
    for scenario in SCENARIOS:
        cost = shipped_cost(scenario)
        print(f"{scenario}: {cost:.4f} on tflite-runtime, {expected[scenario]:.4f} on LiteRT")
        # The runtimes may round a score differently, after which their episodes part.
        assert math.isclose(cost, expected[scenario], rel_tol=0.03)
    logging.getLogger("edgecore.policies.corrector").addFilter(refuse_fallback)
    assert math.isclose(cold_error(), expected["cold"], rel_tol=0.03)


@app.command
def cure() -> None:
    """tflite-runtime cannot work under NumPy 2, and the refusal says what to do."""
    refused = edgecore("simulate", "periodic", "--policy", "dqn", "--episodes", "1")
    assert refused.returncode == 2, refused.stderr
    assert "tflite_runtime failed" in refused.stderr, refused.stderr
    assert 'pip install tflite-runtime "numpy<2"' in refused.stderr, refused.stderr
    print(refused.stderr.splitlines()[-1])


if __name__ == "__main__":
    app()
