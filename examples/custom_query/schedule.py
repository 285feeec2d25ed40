"""Schedules for a query of your own, written once in Cython and once with NumPy.

pip install cython setuptools
cythonize -i examples/custom_query/steepest.pyx
python examples/custom_query/schedule.py
"""

import numpy as np
from numpy.typing import NDArray
from steepest import steepest  # type: ignore[import-not-found]

from edgecore import Client, Query
from edgecore.evaluation.costs import cost
from edgecore.evaluation.rollout import rollout
from edgecore.scenarios import load_scenario


def steepest_in_numpy(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(np.abs(np.diff(samples, axis=1)).max(axis=1))


for language, function in (("Cython", steepest), ("NumPy", steepest_in_numpy)):
    query = Query.custom("steepest", function, over=["s0", "s1", "s2", "s3", "s4", "s5"])
    scenario = load_scenario("periodic").replace(clients=[Client(query, timing="every 6")])
    for policy in ("max-age", "lookahead"):
        trace = rollout(scenario, policy, episodes=10)
        print(f"{language}, {policy}: MSE {cost(scenario, trace.mse).value:.2f}")
