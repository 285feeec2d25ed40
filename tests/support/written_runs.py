"""Short seeded runs of models written by hand. fixtures/v2/answers.json holds what they gave."""

import numpy as np

from edgecore import Deployment, FactorModel, Model, Scenario, Warp
from edgecore.evaluation.rollout import rollout
from edgecore.scenarios import SCENARIOS, load_scenario

SLOTS = 48
MEASURES = ("value", "low", "high", "mse")
QUERIES = (
    *("state", "mean", "sum", "variance", "max", "min", "median", "quantile 0.8"),
    *("count 9..11", "chance max above 12", "chance mean below 10"),
)
CLIENTS = [f"{query} every 12 from {phase}" for phase, query in enumerate(QUERIES)]


def _dense(**changes):
    apart = np.abs(np.subtract.outer(range(5), range(5)))
    return Model(
        0.85 * np.eye(5) + 0.05 * np.eye(5, k=1),
        0.6**apart * np.sqrt(np.outer(*[[0.3, 0.5, 0.2, 0.7, 0.4]] * 2)),
        sensor_noise=[0.02, 0.05, 0.1, 0.03, 0.2],
        loss=0.1,
        covariance=np.diag([1.0, 1.5, 0.7, 2.0, 1.2]),
        level=[9.0, 10.5, 10.0, 9.5, 11.0],
        **changes,
    )


def _factors():
    return FactorModel(
        shared_transition=np.diag([0.95, 0.7]),
        shared_noise=[0.1, 0.3],
        shared_spread=[1.0, 0.6],
        loadings=np.column_stack([np.linspace(0.5, 1.2, 7), np.linspace(-1, 0.8, 7)]),
        own_transition=0.9,
        own_noise=np.linspace(0.03, 0.12, 7)[:, None],
        own_spread=0.3,
        sensor_noise=0.02,
        level=np.linspace(9, 11, 7),
    )


def written_scenarios():
    deployed = _dense(warp=Warp(0, 20))
    return {name: load_scenario(name) for name in SCENARIOS} | {
        "dense": Scenario("dense", _dense(), CLIENTS),
        "deployed": Scenario("deployed", deployed, CLIENTS, deployment=Deployment()),
        "factors": Scenario("factors", _factors(), CLIENTS, polls_per_slot=2),
    }


def run(scenario, policy):
    """The polls of each slot, and each measure of the answers in the order that they were given."""
    trace = rollout(scenario, policy, slots=SLOTS, seed=5, threads=1)
    measures = {name: getattr(trace, name)[trace.asked].tolist() for name in MEASURES}
    return {"polls": trace.polls[0].tolist(), **measures}
