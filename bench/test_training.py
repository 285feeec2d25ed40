"""The default training, on all cores."""

from pathlib import Path

from pytest_benchmark.fixture import BenchmarkFixture

from edgecore.scenarios import load_scenario


def test_default_training(benchmark: BenchmarkFixture, tmp_path: Path) -> None:
    def run() -> float:
        from edgecore.training.trainer import Settings, train

        report = train(load_scenario("periodic"), tmp_path / "policy.tflite", Settings(seed=1))
        return report.int8 / report.planner

    benchmark.extra_info["cost_over_planner"] = benchmark.pedantic(run, rounds=1)
