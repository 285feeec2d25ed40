"""Policy files, and the runtimes that play them. The network here is one int8 weighted sum."""

import hashlib
import subprocess
import sys
import types
from pathlib import Path

import msgspec
import numpy as np
import pytest

from edgecore import Client, InputError, Scenario
from edgecore._core import FEATURE_VERSION, Rule
from edgecore.evaluation.rollout import rollout
from edgecore.policies import Network, Policy, resolve_policy
from edgecore.policies.policy_file import PolicyFile, TrainedFor, read_policy, write_policy
from edgecore.scenarios.world import sample_episode

from support.oracles import independent_model, play

schema = pytest.importorskip("ai_edge_litert.schema_py_generated")
flatbuffers = pytest.importorskip("flatbuffers")

SENSORS = 5
SCENARIO = Scenario(
    "five", independent_model(SENSORS, step=10), ["max every 3", "count 0.. about every 4"], 40, 2
)
STEP = 1 / 32  # of the int8 input, which therefore spans ±4


class Spy(Network):
    def scores(self, features):
        self.width = features.shape[1] // SENSORS
        return np.zeros((len(features), SENSORS))


@pytest.fixture(scope="module")
def width():
    """The features per sensor."""
    spy = Spy()
    play(SCENARIO.engine(Policy("spy", Rule.SENSOR_NETWORK, network=spy)), 1)
    return spy.width


def made(kind, **fields):
    table = getattr(schema, f"{kind}T")()
    vars(table).update(fields)
    return table


def weighted_sum(weights, operator_version=4):
    """A flatbuffer whose score for each sensor is its features times `weights`."""

    def tensor(shape, scale, buffer=0):
        quantization = made("QuantizationParameters", scale=[scale], zeroPoint=[0])
        kind = schema.TensorType.INT8
        return made("Tensor", shape=shape, type=kind, buffer=buffer, quantization=quantization)

    code = schema.BuiltinOperator.FULLY_CONNECTED
    operator = made(
        "Operator",
        inputs=[0, 1, -1],
        outputs=[2],
        builtinOptionsType=schema.BuiltinOptions.FullyConnectedOptions,
        builtinOptions=made("FullyConnectedOptions", keepNumDims=True),
    )
    tensors = [
        tensor([1, SENSORS, len(weights)], STEP),
        tensor([1, len(weights)], 1, buffer=1),
        tensor([1, SENSORS, 1], STEP),
    ]
    model = made(
        "Model",
        version=3,
        operatorCodes=[
            made(
                "OperatorCode",
                deprecatedBuiltinCode=code,
                builtinCode=code,
                version=operator_version,
            )
        ],
        subgraphs=[
            made("SubGraph", tensors=tensors, inputs=[0], outputs=[2], operators=[operator])
        ],
        buffers=[made("Buffer"), made("Buffer", data=np.array(weights, np.int8).view(np.uint8))],
    )
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output())


@pytest.fixture
def write(tmp_path, width):
    """Writes a policy that scores (first feature − 1) / 2."""

    def write(**changes):
        fields = {
            "trained_for": msgspec.structs.replace(
                TrainedFor.site(SCENARIO.model, SCENARIO.clients), states=0
            ),
            "inputs": "sensor",
            "centres": (1.0,) * width,
            "scales": (2.0,) * width,
            "flatbuffer": weighted_sum([1] + [0] * (width - 1)),
        }
        write_policy(tmp_path / "policy.tflite", PolicyFile(**fields | changes))
        return tmp_path / "policy.tflite"

    return write


def test_features_far_beyond_the_calibration_saturate(write, width):
    network = resolve_policy(write(), SCENARIO.model, SCENARIO.clients).network
    features = np.zeros((3, SENSORS, width), np.float32)
    features[..., 0] = [
        [-7, -1, 1, 3, 8.9],
        [-79, 81, 9.1, -1e30, 1e30],
        [-np.inf, np.inf, 0, 0, 0],
    ]
    expected = [[-128, -32, 0, 32, 126], [-128, 127, 127, -128, 127], [-128, 127, -16, -16, -16]]
    assert network.scores(features.reshape(3, -1)).tolist() == expected
    assert network.bind(features[1].ravel())().ravel().tolist() == expected[1]


def test_the_batch_and_a_single_engine_choose_alike(write, width):
    path = write(flatbuffer=weighted_sum([1, -1] + [0] * (width - 2)))
    alone, shared = (rollout(SCENARIO, path, episodes=5, threads=n) for n in (1, 3))
    np.testing.assert_equal(vars(alone), vars(shared))
    assert not np.array_equal(alone.polls, rollout(SCENARIO, "lookahead", episodes=5).polls)
    engine, readings = SCENARIO.engine(path), sample_episode(SCENARIO, 40, episode=4).readings
    assert play(engine, 40, lambda sensor: readings[engine.slot, sensor]) == alone.polls[4].tolist()


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda content: b"", "is empty"),
        (lambda content: content[: len(content) // 2], "cut short"),
        (lambda content: content[:-1], "cut short"),
        (lambda content: content[-16:], "checksum is wrong"),
        (lambda content: content[:100] + content[101:], "altered"),
        (lambda content: content.replace(b"every 3", b"every 4"), "altered"),
        (lambda content: weighted_sum([1]), "not made by edgecore"),
        (lambda content: b"<html>Not Found</html>", "not a .tflite policy"),
    ],
)
def test_a_damaged_file_is_refused_with_the_reason(write, damage, reason):
    path = write()
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=rf"policy\.tflite: .*{reason}.*edgecore train"):
        SCENARIO.engine(path)


def test_a_flipped_bit_anywhere_is_noticed(write):
    path = write()
    content = path.read_bytes()
    for place in range(0, len(content), 3):
        altered = bytearray(content)
        altered[place] ^= 1 << place % 8
        path.write_bytes(altered)
        with pytest.raises(InputError):
            read_policy(path)


def test_a_description_that_is_signed_but_unreadable_is_refused(write):
    path = write()
    content = path.read_bytes()
    body = content[:-48].replace(b'"centres"', b'"centers"')
    path.write_bytes(body + hashlib.sha256(body).digest() + content[-16:])
    with pytest.raises(InputError, match="description is damaged"):
        read_policy(path)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"model": independent_model(6)}, "for 5 sensors, not 6"),
        ({"model": SCENARIO.model.replace(sensors=list("abcde"))}, "'s0' where this has 'a'"),
        ({"clients": ["max every 3"]}, "for the clients"),
        ({"clients": ["max every 4", "count 0.. about every 4"]}, "'max every 4'"),
        ({"clients": ["max every 3", "count 1.. about every 4"]}, "'count 1.. about every 4'"),
    ],
)
def test_a_policy_for_another_site_is_refused(write, changes, reason):
    with pytest.raises(InputError, match=rf"policy\.tflite: .*{reason}.*Train a new policy"):
        SCENARIO.replace(**changes).engine(write())


def test_a_policy_survives_a_refit_and_another_spelling(write):
    refitted = SCENARIO.replace(
        model=independent_model(SENSORS, rate=0.5, step=10),
        clients=[Client("MAX every 30s", "hottest", weight=3), "count 0.0.. about every 40s"],
    )
    assert len(play(refitted.engine(write()), 1)[0]) == 2


@pytest.mark.parametrize("changes", [{"version": 2}, {"feature_version": FEATURE_VERSION + 1}])
def test_a_newer_format_is_refused(write, changes):
    with pytest.raises(InputError, match="Upgrade edgecore"):
        SCENARIO.engine(write(**changes))


def test_a_version_1_file_opens_and_plays():
    path = Path(__file__).parents[1] / "fixtures" / "v1" / "weighted-sum.tflite"
    assert read_policy(path).trained_for.clients == ("max every 3", "count 0.. about every 4")
    assert [len(plan) for plan in play(SCENARIO.engine(path), 3)] == [2, 2, 2]


def test_a_policy_that_needs_a_newer_runtime_is_refused(write, width):
    with pytest.raises(InputError, match=r"newer runtime .*FULLY_CONNECTED.*--upgrade"):
        SCENARIO.engine(write(flatbuffer=weighted_sum([1] * width, operator_version=99)))


def test_a_network_that_does_not_fit_its_description_is_refused(write):
    with pytest.raises(InputError, match="not an int8 network"):
        SCENARIO.engine(write(flatbuffer=weighted_sum([1, 1])))


def install(monkeypatch, runtime, interpreter):
    module = interpreter and types.SimpleNamespace(Interpreter=interpreter)
    monkeypatch.setitem(sys.modules, f"{runtime}.interpreter", module)


@pytest.mark.parametrize("error", [SystemError, ImportError, AttributeError])
def test_a_runtime_that_imports_and_then_fails_gets_the_cure(write, monkeypatch, error):
    def built_for_numpy_1(**_):
        raise error("_ARRAY_API not found")

    install(monkeypatch, "ai_edge_litert", None)
    install(monkeypatch, "tflite_runtime", built_for_numpy_1)
    with pytest.raises(InputError, match=r'_ARRAY_API not found.*ai-edge-litert.*"numpy<2"'):
        SCENARIO.engine(write())


def test_the_second_runtime_stands_in_for_the_first(write, monkeypatch):
    from ai_edge_litert.interpreter import Interpreter

    expected = play(SCENARIO.engine(write()), 9)
    install(monkeypatch, "ai_edge_litert", None)
    install(monkeypatch, "tflite_runtime", Interpreter)
    assert play(SCENARIO.engine(write()), 9) == expected


def test_playing_a_policy_never_imports_tensorflow(write):
    program = f"""
import sys, numpy, edgecore
model = edgecore.Model(numpy.eye(5), 1)
engine = edgecore.Engine(model, {[each.text for each in SCENARIO.clients]}, {str(write())!r})
engine.advance()
print(engine.choose(), "tensorflow" in sys.modules, "keras" in sys.modules)
"""
    outcome = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert outcome.stdout.split() in [[str(n), "False", "False"] for n in range(5)], outcome.stderr
