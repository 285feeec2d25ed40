"""Converts a network to a full-integer int8 policy file, and judges it in closed loop."""

import contextlib
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np
import tensorflow as tf

from edgecore.policies import Policy
from edgecore.policies.policy_file import PolicyFile, TrainedFor, write_policy
from edgecore.training.experience import Singles
from edgecore.training.network import Tensor
from edgecore.training.report import Report
from edgecore.training.scaling import Scaling
from edgecore.training.worlds import Purpose, World, derived_seed

_CALIBRATION_STATES = 500


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Hides the converter's notices, which its C++ writes straight to standard error."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with tempfile.TemporaryFile() as sink, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            os.dup2(sink.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def to_int8(network: Callable[[Tensor], Tensor], calibration: Singles) -> bytes:
    """A flatbuffer with int8 inputs, outputs and operators, and a batch size that can change."""
    spec = tf.TensorSpec((None, *calibration.shape[1:]), tf.float32, name="features")
    rows = np.linspace(0, len(calibration) - 1, _CALIBRATION_STATES).astype(int)
    with _quiet():
        function = tf.function(network, input_signature=[spec], autograph=False)
        converter = tf.lite.TFLiteConverter.from_concrete_functions(
            [function.get_concrete_function()], tf.Module()
        )
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = lambda: ([calibration[[row]]] for row in rows)
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
        converter.inference_input_type = converter.inference_output_type = tf.int8
        return bytes(converter.convert())


def export(
    out: Path,
    world: World,
    flatbuffer: bytes,
    scaling: Scaling,
    float_policy: Policy,
    *,
    inputs: Literal["sensor", "raw"],
    episodes: int,
    seed: int,
    notes: dict[str, Any],
) -> Report:
    """Writes the policy file, then plays it beside the float network and the planner."""
    site = TrainedFor.site(world.scenario.model, world.scenario.clients)
    file = PolicyFile(
        trained_for=site if inputs == "raw" else msgspec.structs.replace(site, states=0),
        inputs=inputs,
        centres=tuple(scaling.centres.tolist()),
        scales=tuple(scaling.scales.tolist()),
        notes=notes,
        flatbuffer=flatbuffer,
    )
    write_policy(out, file)
    report_seed = derived_seed(seed, Purpose.REPORT)
    policies: tuple[Policy | str, ...] = (str(out), float_policy, "lookahead")
    return Report(*(world.held_out_cost(policy, episodes, report_seed) for policy in policies))
