"""Damages queries, payloads, stamps, models or snapshots, and keeps the inputs that break them.

An input must be refused with an `InputError`, or else work when it is put to use.
Run: python bench/fuzz_parsers.py snapshots --minutes 10
"""

import hashlib
import json
import math
import random
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import cyclopts
import msgspec
import numpy as np
from fuzzing import fuzz

from edgecore import Client, Deployment, Engine, InputError, Model
from edgecore.engine.memory import Memory, recall, remember
from edgecore.errors import ModelWarning
from edgecore.fitting.learned import learn_model
from edgecore.fitting.site import unfitted_site
from edgecore.gateway.storage.snapshot_format import decode, encode
from edgecore.gateway.storage.snapshots import SnapshotFiles
from edgecore.links import payloads
from edgecore.links.numbers import read_number
from edgecore.links.stamps import read_stamp
from edgecore.logs import Log
from edgecore.model.made_up_site import building
from edgecore.model.membership import Member, cold_model, with_members
from edgecore.model.rescale import rescale
from edgecore.queries.timing import MarkovTiming

FIXTURES = Path(__file__).parents[1] / "tests/fixtures/v1"
NOW = 1_767_225_700.0  # a little after the version 1 snapshot
NUMBERS = [
    *(0, 1, -1, 2, 3, 17, 0.5, -0.5, 1999, 4000, 10**7, 2**31, 2**53, 2**63 - 1, -(2**63)),
    *(5e-324, 1e-300, 1e-30, 1e30, 1e99, -1e99, 1e308, math.inf, -math.inf, math.nan),
]
OTHERS: list[Any] = [None, True, "", "a", "1", "\n", [], {}, [[]], [0], [[1]], ["a"], {"a": 1}]
WORDS = [
    *"\"',.*?[]!-+e$\\{}: \t\n\0²٣−ßİ\u0308\u2028\ud800",
    *(" of ", " every ", " about ", " from ", "..", '""', "[0]", "[z-a]", "min", "d", " slots"),
    *("0", "1e999", "1e-999", "nan", "inf", "null", "9" * 20, "9" * 5000, "*a" * 500, "[" * 3000),
    *(" " * 3000, ".a" * 3000, '{"a":' * 900, "\\ud800"),
]
QUERIES = [
    *("state", "mean of a, b every 6", 'max of "a", b* every 30s from 10s', "median every minute"),
    *("count 5..10 of ?, c about every 6", "count ..-1.5e3", "quantile 0.9 of [ab] every 2 from 1"),
    *("variance every 1h", 'min of "Küche ""Süd"", links", a about every 2.5min'),
]
STAMPS = [
    *("2025-12-31T23:59:59.5+01:00[Europe/Paris]", "Dec 31, 2025 11:59:59 PM", "31.12.25 23:59"),
    *("Wed Dec 31 2025 23:59:59 GMT+0100 (CET)", "/Date(1767225599000)/", "20251231235959"),
]
PAYLOADS = [
    ("DS18B20.Temperature", '{"Time": "2024-01-01T10:00:00", "DS18B20": {"Temperature": 21.5}}'),
    ("$.a.b[1].c", '{"a": {"b": [0, {"c": "1.234,5 °C"}]}}'),
    ("air.PM2.5", '{"air": {"PM2": {}, "PM2.5": 12}}'),
    ("[0][1]", '[[true, "on"]]'),
    ("", "21,5 %"),
]


def damaged_text(text: str, rng: random.Random) -> str:
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        at, other = (rng.randrange(len(text) + 1) for _ in range(2))
        junk = rng.choice([rng.choice(WORDS), text[other : other + 6], chr(rng.randrange(0x3000))])
        text = text[:at] + junk + text[at + rng.choice([0, 0, 1, 4]) :]
    return text


def damaged_value(value: Any, rng: random.Random) -> Any:
    """A copy with one part changed, dropped or repeated. Bytes are an array of float64."""
    if isinstance(value, dict) and value and rng.random() < 0.97:
        key = rng.choice(list(value))
        if rng.random() < 0.07:
            return {name: item for name, item in value.items() if name != key}
        return value | {key: damaged_value(value[key], rng)}
    if isinstance(value, bytes) and len(value) % 8 == 0:
        changed = damaged_value(np.frombuffer(value, "<f8").tolist(), rng)
        with suppress(TypeError, ValueError):
            return np.array(changed, "<f8").tobytes()
    if isinstance(value, list) and value and rng.random() < 0.9:
        at = rng.randrange(len(value))
        changed = [damaged_value(value[at], rng)]
        return [*value[:at], *rng.choice([*[changed] * 8, [], [value[at]] * 2]), *value[at + 1 :]]
    if isinstance(value, list) and rng.random() < 0.5:
        shape = [rng.choice([0, 1, 2, 3, 3, 400, 4000, 10**6]) for _ in range(rng.randrange(4))]
        return {"shape": shape, "at": [0], "values": [rng.choice(NUMBERS)]}
    is_number = isinstance(value, int | float)
    return rng.choice(NUMBERS if rng.random() < (0.85 if is_number else 0.3) else OTHERS)


def damaged_document(document: Any, rng: random.Random) -> Any:
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        document = damaged_value(document, rng)
    return document


def play(engine: Engine, slots: int) -> None:
    """Runs slots as a gateway does. Once an input has been taken, even a refusal is a fault."""
    widths = [len(sensors) for sensors in engine.model.device_sensors.values()]
    try:
        for slot in range(slots):
            engine.open_slot(engine.slot + 1, NOW - slots + slot)
            for device in engine.plan():
                engine.receive(device, [10 + slot % 3 / 8] * widths[device])
            engine.close_slot()
            for client in engine.clients:
                assert not np.isnan(engine.ask(client.name).value).any()
                engine.timing(client.name)
    except InputError as error:
        raise AssertionError(error) from None


def walk(*names: str) -> Model:
    """With the names a, b and c, it is the model of the version 1 snapshot."""
    unit = np.eye(len(names))
    return Model(unit, unit / 100, None, 0.01, 0, 10, unit, sensors=names, step=1.0)


def fitted_models(plain: Model) -> list[Model]:
    """A learned one, and a dense one with that as its head start."""
    values = 10 + np.random.default_rng(0).normal(0, 0.1, (200, 3)).cumsum(axis=0)
    log, notes = Log(plain.sensors, values, 1.0, 0.0), {"family": "any"}
    learned = learn_model(unfitted_site(log, ["max"]), log).replace(notes=notes)
    return [learned, plain.replace(head_start=learned, notes=notes)]


@cache
def models() -> list[Model]:
    members = [Member("a", "box", (), "t", "°C"), Member("c", "box"), Member("d", "d")]
    plain = walk("a", "b", "c")
    return [
        *(plain, with_members(plain, members), cold_model(members, 1.0), rescale(plain, 5.0)),
        plain.replace(transition=[np.eye(3), np.eye(3) / 2]),
        building(plain.sensors, factors=2).replace(step=1.0),
        *fitted_models(plain),
        walk("a", "b", "c", 'Küche "Süd", links'),
    ]


def deployed(model: Model) -> Engine:
    chain = Client("min", timing=MarkovTiming([[0.5, 0.5], [1.0, 0.0]], [1]))
    clients: list[Client | str] = [Client("max every 3", "top"), "mean", chain]
    return Engine(model, clients, samples=64, deployment=Deployment())


def try_query(rng: random.Random, folder: Path) -> None:
    text = damaged_text(rng.choice(QUERIES), rng)
    (folder / "query.json").write_text(json.dumps(text))
    client = Client(text)
    engine = Engine(models()[-1], [client], samples=64)
    play(engine, 2)
    try:
        again = Client(client.text)
    except InputError as error:
        raise AssertionError(error) from None
    assert again.query == client.query


def try_stamp(rng: random.Random, folder: Path) -> None:
    text = damaged_text(rng.choice(STAMPS), rng)
    (folder / "stamp.json").write_text(json.dumps(text))
    if (stamp := read_stamp(text, NOW)) is None:
        raise InputError("a counter")
    assert abs(stamp.seconds) < 1e12


def try_payload(rng: random.Random, folder: Path) -> None:
    path, text = rng.choice(PAYLOADS)
    if rng.random() < 0.3 and path:
        text = json.dumps(damaged_document(json.loads(text), rng))
    path, text = damaged_text(path, rng), damaged_text(text, rng)
    (folder / "path-and-payload.json").write_text(json.dumps([path, text]))
    payload = text.encode(rng.choice(["utf-8"] * 8 + ["utf-16", "latin-1"]), errors="replace")
    # A site file is valid Unicode.
    steps = payloads.split_path(path.encode(errors="replace").decode())
    item = payloads.find_value(payloads.parse(payload), steps, alone=rng.random() < 0.5)
    number = read_number(item, rng.choice([None, ".", ","]))
    if number is None:
        raise InputError(payloads.no_number(steps, item, payload).hint)
    assert math.isfinite(number)


@cache
def model_documents(folder: Path) -> list[Any]:
    found = [json.loads(path.read_bytes()) for path in sorted(FIXTURES.glob("**/*model.json"))]
    for model in models():
        model.save(folder / "model.json")
        found.append(json.loads((folder / "model.json").read_bytes()))
    return found


def try_model(rng: random.Random, folder: Path) -> None:
    text = json.dumps(damaged_document(rng.choice(model_documents(folder)), rng))
    text = damaged_text(text, rng) if rng.random() < 0.1 else text
    (folder / "model.json").write_bytes(text.encode(errors="replace"))
    warnings.simplefilter("ignore", ModelWarning)
    model = Model.load(folder / "model.json")
    if rng.random() < 0.5:
        model = with_members(model, [Member(name, name) for name in (model.sensors[0], "new")])
    play(engine := deployed(model), 4)
    encode(remember(engine))


@cache
def snapshot_documents() -> list[tuple[int, Any]]:
    def body(content: bytes) -> bytes:
        return content.partition(b"\n")[2][hashlib.sha256().digest_size :]

    found = [(1, msgspec.msgpack.decode(body((FIXTURES / "snapshot").read_bytes())))] * 2
    for model in models():
        play(engine := deployed(model), 20)
        memory = remember(engine)
        fields = {name: values.astype("<f8").tobytes() for name, values in memory.fields.items()}
        packed = msgspec.msgpack.encode(vars(memory) | {"fields": fields})
        found.append((2, msgspec.msgpack.decode(packed)))
    return found


def try_snapshot(rng: random.Random, folder: Path) -> None:
    choice = rng.randrange(len(snapshot_documents()))
    version, document = snapshot_documents()[choice]
    if version == 2 and rng.random() < 0.7:
        document = document | {"fields": damaged_document(document["fields"], rng)}
    else:
        document = damaged_document(document, rng)
    packed = bytearray(msgspec.msgpack.encode(document))
    if rng.random() < 0.1:
        packed[rng.randrange(len(packed))] = rng.randrange(256)
    body = zlib.compress(packed) if version == 2 else bytes(packed)
    header = b"edgecore snapshot v%d\n" % version + hashlib.sha256(body).digest()
    (folder / "snapshot").write_bytes(header + body)
    model = rng.choice([max(choice - 2, 0), rng.randrange(len(models()))])
    (folder / "model").write_text(f"{model}\n")
    engine = deployed(models()[model])

    def adopt(memory: Memory) -> None:
        recall(engine, memory)
        downtime = max(NOW - memory.time, 0.0)
        engine.open_slot(engine.slot + round(downtime / (engine.model.step or 1)), NOW)

    source, refusals = SnapshotFiles(folder).restore(adopt, NOW)
    if source == "prior":
        raise InputError(refusals[0])
    play(engine, 4)
    try:
        decode(encode(remember(engine)))
    except InputError as error:
        raise AssertionError(error) from None


TRIALS: dict[str, Callable[[random.Random, Path], None]] = {
    "queries": try_query,
    "payloads": try_payload,
    "stamps": try_stamp,
    "models": try_model,
    "snapshots": try_snapshot,
}


def main(
    target: Literal["queries", "payloads", "stamps", "models", "snapshots"],
    *,
    minutes: float = 10,
    seed: int = 0,
    out: Path = Path("build"),
) -> None:
    """Fuzz one parser. If the interpreter crashes, the input is in OUT/fuzz-TARGET/current."""
    fuzz(partial(TRIALS[target], random.Random(seed)), minutes, out / f"fuzz-{target}")


if __name__ == "__main__":
    cyclopts.run(main)
