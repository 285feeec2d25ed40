"""A small site that trains in seconds, and a look inside the files that training writes."""

import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter, OpResolverType

from edgecore import Model, Scenario
from edgecore.policies.policy_file import read_policy
from edgecore.scenarios.world import Recording, sample_episode


def small_scenario(**changes):
    """The first sensor's quantity moves most, so a good policy polls it most."""
    model = Model(
        transition=0.9 * np.eye(4), process_noise=np.diag([4, 1, 0.3, 0.1]), sensor_noise=0.1
    )
    scenario = Scenario("small", model, ["max every 3", "mean every 2 from 1"], slots=20)
    return scenario.replace(**changes)


def recording_of(scenario, rows=200):
    return Recording(sample_episode(scenario, rows, seed=5).readings)


def tensor_types(path):
    """Of every tensor in a policy file. Biases and shapes are int32 in an int8 network."""
    interpreter = Interpreter(
        model_content=read_policy(path).flatbuffer,
        experimental_op_resolver_type=OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
    )
    return {tensor["dtype"] for tensor in interpreter.get_tensor_details()}


def interrupt(train, after):
    """Calls `train(progress)`, and presses Ctrl-C once the share `after` is done."""

    def progress(share):
        if share >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(progress)
