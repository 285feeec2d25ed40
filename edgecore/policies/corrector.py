"""The network that corrects the filter's belief of each point. csrc/points/ writes its inputs."""

import logging
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgecore._core import POINT_SHAPE, Engine
from edgecore._core import set_corrector as set_in_core
from edgecore.errors import InputError, NoRuntime
from edgecore.policies.policy_file import PolicyFile, read_policy
from edgecore.policies.tflite import open_interpreter

log = logging.getLogger(__name__)

SHIPPED_CORRECTOR = Path(__file__).parent / "shipped" / "points.tflite"
# The last layer is a ReLU6, which int8 keeps exactly. Its 0 to 6 stand for -4 to 4.
LARGEST_OUTPUT = 4.0
RELU_TOP = 6.0


def set_corrector(engine: Engine, points: int, file: PolicyFile) -> None:
    interpreter = open_interpreter(file, points)
    source, result = interpreter.get_input_details()[0], interpreter.get_output_details()[0]
    if (
        file.inputs != "points"
        or {source["dtype"], result["dtype"]} != {np.int8}
        or (source["shape"][-1], result["shape"][-1]) != POINT_SHAPE
    ):
        raise InputError(f"{file.source}: not an int8 network of the points' distributions")
    write, invoke, read = interpreter.set_tensor, interpreter.invoke, interpreter.get_tensor
    first, last = source["index"], result["index"]

    def run(features: NDArray[np.int8]) -> NDArray[np.int8]:
        write(first, features)
        invoke()
        outputs: NDArray[np.int8] = read(last)
        return outputs

    step, zero = result["quantization"]
    outputs = step * 2 * LARGEST_OUTPUT / RELU_TOP, zero + RELU_TOP / 2 / step
    set_in_core(engine, run, source["quantization"], outputs)


@cache
def shipped_corrector() -> PolicyFile:
    return read_policy(SHIPPED_CORRECTOR)


def set_shipped_corrector(engine: Engine, points: int) -> None:
    try:
        set_corrector(engine, points, shipped_corrector())
    except NoRuntime as error:
        log.info("answering from the filter alone: %s", error)
    except InputError as error:
        log.warning("answering from the filter alone, until edgecore is installed again: %s", error)
