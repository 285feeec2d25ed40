"""Runs an int8 policy through LiteRT or tflite-runtime. TensorFlow is never imported."""

import itertools
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edgecore._core import LIST_SHAPE, Quantizer
from edgecore.errors import InputError, NoRuntime
from edgecore.policies.interface import Features, Network
from edgecore.policies.policy_file import PolicyFile

_RUNTIMES = ("ai_edge_litert", "tflite_runtime")
_GREETING = b"INFO: Created TensorFlow Lite XNNPACK delegate for CPU.\n"
_starts = itertools.count()
_CURE = (
    "Run `pip install ai-edge-litert`. Where that has no wheel (32-bit ARM), run "
    '`pip install tflite-runtime "numpy<2"`: tflite-runtime does not work with NumPy 2'
)


@contextmanager
def _without_greeting() -> Iterator[None]:
    """Drops the line that a runtime writes to standard error as it starts. It has no switch."""
    if next(_starts) or sys.stderr is None:
        yield
        return
    source, sink = os.pipe()
    stderr = os.dup(2)
    os.dup2(sink, 2)
    os.close(sink)
    try:
        yield
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
        os.set_blocking(source, False)  # a child process may have been handed the pipe
        with open(source, "rb") as held, open(2, "wb", closefd=False) as out:
            out.write((held.read() or b"").replace(_GREETING, b""))


def open_interpreter(file: PolicyFile, batch: int) -> Any:
    """An interpreter for `batch` rows, from the first runtime that works."""
    failures = []
    for runtime in _RUNTIMES:
        try:
            module = import_module(f"{runtime}.interpreter")
            interpreter = module.Interpreter(model_content=file.flatbuffer, num_threads=1)
        except ModuleNotFoundError:
            failures.append(f"{runtime} is not installed")
        except (ValueError, RuntimeError) as error:
            raise _unsupported(file, runtime, error) from None
        except Exception as error:  # a wheel built for another NumPy fails in many ways
            failures.append(f"{runtime} failed with {type(error).__name__}: {error}")
        else:
            try:
                details = interpreter.get_input_details()[0]
                if batch != details["shape"][0]:
                    interpreter.resize_tensor_input(
                        details["index"], [batch, *details["shape"][1:]]
                    )
                with _without_greeting():
                    interpreter.allocate_tensors()
            except (ValueError, RuntimeError) as error:
                raise _unsupported(file, runtime, error) from None
            return interpreter
    raise NoRuntime(f"{file.source}: no TFLite runtime works ({'; '.join(failures)}). {_CURE}")


def _unsupported(file: PolicyFile, runtime: str, error: Exception) -> InputError:
    reason = " ".join(str(error).split())
    return InputError(
        f"{file.source}: {runtime} cannot run this policy, which may need a newer runtime "
        f"({reason}). Run `pip install --upgrade ai-edge-litert`, or train it again"
    )


class TfliteNetwork(Network):
    def __init__(self, file: PolicyFile) -> None:
        self._file = file
        self._single = open_interpreter(file, 1)
        self._batch, self._batch_size = self._single, 1
        source, result = self._single.get_input_details()[0], self._single.get_output_details()[0]
        sensors = len(file.trained_for.sensors) if file.trained_for else LIST_SHAPE[0]
        if (
            {source["dtype"], result["dtype"]} != {np.int8}
            or np.prod(result["shape"]) != sensors
            or not len(file.centres) == len(file.scales) == source["shape"][-1]
        ):
            raise InputError(f"{file.source}: not an int8 network with a score for each sensor")
        self._input, self._output = source["index"], result["index"]
        step, zero = source["quantization"]
        gains = 1 / (np.array(file.scales) * step)
        self._quantizer = Quantizer(gains.tolist(), (zero - gains * file.centres).tolist())

    def scores(self, features: Features) -> NDArray[np.int8]:
        if len(features) != self._batch_size:
            self._batch, self._batch_size = (
                open_interpreter(self._file, len(features)),
                len(features),
            )
        self._quantizer.apply(features, self._batch.tensor(self._input)())
        self._batch.invoke()
        return np.reshape(self._batch.get_tensor(self._output), (len(features), -1))

    def bind(self, features: Features) -> Callable[[], NDArray[np.int8]]:
        quantize, invoke = self._quantizer.apply, self._single.invoke
        source, result = self._single.tensor(self._input), self._single.tensor(self._output)

        def score() -> NDArray[np.int8]:
            quantize(features, source())
            invoke()
            scores: NDArray[np.int8] = result()
            return scores

        return score
