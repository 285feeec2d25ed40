import json
import pickle
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from edgecore import InputError, Model, Tuning, Warp

from support.oracles import random_model

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"process_noise": [[1, 0.5], [0.2, 1]]},
            "process_noise[0, 1] is 0.5 but process_noise[1, 0] is 0.2; expected a symmetric",
        ),
        (
            {"process_noise": [[1, 2], [2, 1]]},
            "process_noise has the eigenvalue -1; expected a positive semi-definite",
        ),
        ({"process_noise": [[1e-18, 2e-18], [2e-18, 1e-18]]}, "eigenvalue -1e-18"),
        ({"process_noise": [np.eye(2), -np.eye(2)]}, "process_noise[1][0, 0] is -1"),
        ({"covariance": [[1, 0], [0, -3]]}, "covariance[1, 1] is -3; expected a variance"),
        ({"process_noise": np.eye(3)}, "process_noise has shape (3, 3); expected 2×2"),
        ({"transition": np.ones((2, 3))}, "transition has shape (2, 3); expected"),
        ({"transition": []}, "transition has shape (0,)"),
        ({"transition": None}, "transition is not an array of real numbers: it is None"),
        ({"transition": [[1, 0], [1]]}, "its rows differ in length"),
        ({"transition": [[1, np.nan], [0, 1]]}, "transition[0, 1] is nan; expected a finite"),
        ({"transition": 1j * np.eye(2)}, "complex"),
        ({"observation": [[1, 0, 0]]}, "observation has shape (1, 3); expected any×2"),
        ({"loss": 1.2}, "loss is 1.2; expected a number from 0 to 1"),
        ({"loss": [0, -0.1]}, "loss[1] is -0.1"),
        ({"sensor_noise": -1}, "sensor_noise is -1; expected a number of at least 0"),
        ({"sensor_noise": [1, 1, 1]}, "sensor_noise has shape (3,); expected 2"),
        ({"mean": [10**400, 0]}, "mean is not an array"),
        ({"step": 10**400}, "expected a number above 0"),
        ({"cycle": np.ones((2, 2))}, "cycle needs step"),
        ({"cycle": np.ones((3, 2)), "step": 1}, "a cosine and a sine row"),
        ({"sensors": "ab"}, "sensors is 'ab'; expected a list"),
        ({"sensors": ["a"]}, "sensors has 1 names; expected 2"),
        ({"sensors": ["a", 2]}, "a name in sensors is 2"),
        ({"sensors": ["a", "a"]}, "'a' 2 times"),
        ({"warp": (0, 1)}, "expected an edgecore.Warp"),
        ({"tuning": {"age_cap": 3}}, "expected an edgecore.Tuning"),
    ],
)
def test_a_bad_model_is_refused_with_the_field_the_value_and_the_cure(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Model(**{"transition": np.eye(2), "process_noise": 1} | changes)


def test_rounding_in_a_singular_noise_is_forgiven():
    root = np.random.default_rng(0).normal(size=(30, 2)) * np.logspace(-4, 4, 30)[:, None]
    noise = Model(np.eye(30), root @ np.diag([2, 3]) @ root.T).process_noise
    assert np.array_equal(noise, noise.T)


def test_a_model_cannot_be_changed():
    given = np.eye(2)
    model = Model(given, 1)
    given[0, 0] = 5
    assert model.transition[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        model.transition[0, 0] = 5
    with pytest.raises(AttributeError, match="replace"):
        model.loss = 0.5


def test_quantities_follow_the_sensors_that_read_them():
    assert Model(np.eye(2), 1).replace(sensors=iter("ab")).quantities == ("a", "b")
    assert Model(np.eye(2), 1, [[1, 1]], sensors=["sum"]).quantities == ("x0", "x1")


def test_the_fingerprint_follows_what_a_belief_means():
    model = Model(np.eye(2), 1)
    assert model.replace(loss=0.1, tuning=Tuning(age_cap=4)).fingerprint == model.fingerprint
    for changes in ({"level": 1}, {"sensors": ["a", "b"]}, {"step": 2}, {"warp": Warp(0, 1)}):
        assert model.replace(**changes).fingerprint != model.fingerprint


def test_a_warp_can_be_undone():
    readings = np.array([-1e6, 0, 3, 1e9])
    assert Warp(3, 0.5).inverse(Warp(3, 0.5).forward(readings)) == pytest.approx(readings)


@pytest.mark.parametrize("structure", ["dense", "sparse"])
def test_a_model_comes_back_from_its_file_exactly(tmp_path, structure):
    rng = np.random.default_rng(1)
    model = random_model(
        *(rng, 30, 2, structure),
        cycle=rng.normal(size=(2, 30)),
        step=30,
        warp=Warp(np.float32(1), 2),
        sensors=['Küche "Süd"', "a/b"],
        tuning=Tuning(age_cap=9, interval_scale={"max": 1.5}),
        notes={"rows": np.int64(4), "scores": [1.5, None]},
    )
    model.save(tmp_path / "model.json")
    for copy in (Model.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        for name, value in vars(model).items():  # cached properties too
            np.testing.assert_equal(getattr(copy, name), value)


def test_notes_that_json_cannot_hold_leave_the_old_file(tmp_path):
    (tmp_path / "model.json").write_text("old")
    with pytest.raises(InputError, match="notes hold"):
        Model([[1]], 1, notes={"log": tmp_path}).save(tmp_path / "model.json")
    assert (tmp_path / "model.json").read_text() == "old"


def test_a_version_1_file_opens():
    model = Model.load(FIXTURES / "v1" / "library-model.json")
    assert model.sensors == ("north", "south")
    assert model.transition.tolist() == [[0.9, 0], [0, 0.8]]
    assert (model.warp, model.step, model.tuning.age_cap) == (Warp(0, 50), 60, 12)
    assert model.cycle.tolist() == [[-2, -1], [0.5, 0]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 4}, "version 4, and this edgecore reads 3; upgrade"),
        ({"version": "1"}, "version is '1'; expected a number from 1 to 3"),
        ({"warp": {"origin": 1e308, "scale": 1}}, "warp.origin is 1e"),
        ({"format": "other"}, "not an edgecore model"),
        ({"proces_noise": 1}, "did you mean 'process_noise'"),
        ({"transition": ...}, "needs the field 'transition'"),
        ({"warp": {"origin": 0}}, "warp needs the field 'scale'"),
        ({"warp": 3}, "warp is 3; expected a table"),
        ({"tuning": {"agecap": 3}}, "did you mean 'age_cap'"),
        ({"tuning": {"interval_scale": 3}}, "wrong type"),
        ({"notes": "text"}, "notes is 'text'"),
        ({"mean": {"shape": [2], "at": [5], "values": [1]}}, "mean is damaged"),
        ({"mean": {"shape": [2], "at": [-1], "values": [1]}}, "mean is damaged"),
        ({"mean": {"shape": [2], "at": [0, 1], "values": [1]}}, "mean is damaged"),
        ({"mean": {"shape": [10**6, 10**6], "at": [], "values": []}}, "too large"),
        ({"mean": {"shape": [2.0], "at": [0.5], "values": [1]}}, "must be whole numbers"),
        ({"loss": 1.2}, "loss is 1.2"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, changes, message):
    fields = json.loads((FIXTURES / "v1" / "library-model.json").read_text()) | changes
    path = tmp_path / "model.json"
    path.write_text(json.dumps({name: each for name, each in fields.items() if each is not ...}))
    with pytest.raises(InputError, match=f"model.json: .*{re.escape(message)}"):
        Model.load(path)


@pytest.mark.parametrize("content", [b"", b"\0" * 64, b'{"format": "edgec', b"[]", b"\xff\xfe\xfd"])
def test_a_file_that_is_no_model_is_refused(tmp_path, content):
    (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(InputError, match=r"model\.json: .*edgecore fit"):
        Model.load(tmp_path / "model.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_opens(tmp_path, encoding):
    sample = FIXTURES / "v1" / "library-model.json"
    (tmp_path / "model.json").write_text(sample.read_text(), encoding, newline="\r\n")
    assert Model.load(tmp_path / "model.json").fingerprint == Model.load(sample).fingerprint


@pytest.mark.parametrize(
    ("shapes", "reason"),
    [
        ({"transition": [4000, 4000]}, "a matrix may have 2,000 rows"),
        ({"observation": [10**7, 1]}, "a matrix may have 2,000 rows"),
        ({"transition": [10**6, 1, 1]}, "a stack 20,000 matrices"),
        ({"transition": [7, 2000, 2000]}, "28,000,000 entries, and the limit is 24,000,000"),
    ],
)
def test_a_tiny_file_of_huge_arrays_is_refused_before_they_are_made(tmp_path, shapes, reason):
    arrays = {name: {"shape": shape, "at": [], "values": []} for name, shape in shapes.items()}
    content = {"format": "edgecore-model", "version": 1, "transition": [[1]], "process_noise": 1}
    (tmp_path / "model.json").write_text(json.dumps(content | arrays))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=reason):
            Model.load(tmp_path / "model.json")
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "model.json").open("wb") as file:
        file.truncate(3 * 10**9)
    with pytest.raises(InputError, match="it is over 256 MB"):
        Model.load(tmp_path / "model.json")
