"""The BACnet link, against bacpypes3's own server."""

import asyncio
import contextlib
import math
import socket
import sys

import msgspec
import pytest
from bacpypes3.apdu import AbortPDU, RejectPDU
from bacpypes3.local.analog import AnalogInputObject, AnalogValueObject
from bacpypes3.local.binary import BinaryInputObject
from hypothesis import given
from hypothesis import strategies as st

from edgecore.firmware_sim.bacnet import serve_objects
from edgecore.links.bacnet import messages
from edgecore.links.bacnet.settings import BacnetAddress
from edgecore.links.link_set import link_problems, requests_of

from support.links import checked, devices_at, gist, in_event_loop, open_links

# analog-input:1 is 21.5, from address 9 on network 5.
ROUTED_REPLY = bytes.fromhex("810a001b 0108 0005 01 09 30070c 0c00000001 1955 3e 4441ac0000 3f")


def analog(number, value, **properties):
    identifier = ("analog-input", number)
    return AnalogInputObject(
        objectIdentifier=identifier, objectName=f"ai{number}", presentValue=value, **properties
    )


def device(url, objects, **keys):
    quantities = {name: {"object": each} for name, each in objects.items()}
    return {"d": {"bacnet": {"url": url, "timeout": "60s", **keys}, "quantities": quantities}}


def intercept(app, refusal=lambda _: None):
    """Returns the list of the requests that come. `refusal` may answer in the server's place."""
    requests, answer = [], app.indication

    async def indication(request):
        requests.append(request)
        await (app.response(pdu) if (pdu := refusal(request)) else answer(request))

    app.indication = indication
    return requests


@pytest.mark.parametrize("reads_several", [True, False])
@in_event_loop
async def test_analog_and_binary_values_with_faults_as_lost_polls(reads_several):
    objects = [
        analog(1, 21.5),
        analog(2, 99.0, reliability="open-loop"),
        analog(3, 99.0, outOfService=True),
        AnalogValueObject(objectIdentifier=("analog-value", 1), objectName="av", presentValue=-3.0),
        BinaryInputObject(
            objectIdentifier=("binary-input", 7), objectName="bi", presentValue="active"
        ),
    ]
    names = {"t": "analog-input:1", "v": "analogValue,1", "door": "binary-input:7"}
    names |= {"broken": "analog-input:2", "idle": "analog-input:3", "absent": "analog-input:4"}

    def refusal(request):
        if not reads_several and hasattr(request, "listOfReadAccessSpecs"):
            return RejectPDU(reason="unrecognized-service", context=request)
        return None

    async with serve_objects(objects) as (url, app):
        requests = intercept(app, refusal)
        async with open_links(device(url, names)) as (links, _):
            await links.read("d")
            reading = await links.read("d")
    assert list(reading.values.values())[:3] == [21.5, -3, 1]
    assert all(map(math.isnan, list(reading.values.values())[3:]))
    hints = reading.sensor_hints
    assert "a fault" in hints["d.broken"]
    assert "out of service" in hints["d.idle"]
    assert "unknown-object" in hints["d.absent"]
    assert len(requests) == (2 if reads_several else 1 + 2 * 12)


@in_event_loop
async def test_a_device_that_aborts_a_long_read_is_asked_for_less():
    def refusal(request):
        if len(request.listOfReadAccessSpecs) > 2:
            return AbortPDU(True, reason="segmentation-not-supported", context=request)
        return None

    async with serve_objects([analog(n, float(n)) for n in range(5)]) as (url, app):
        intercept(app, refusal)
        async with open_links(device(url, {str(n): f"analog-input:{n}" for n in range(5)})) as (
            links,
            _,
        ):
            assert list((await links.read("d")).values.values()) == list(range(5))


@in_event_loop
async def test_a_late_reply_is_dropped_and_a_closed_port_says_so():
    async with contextlib.AsyncExitStack() as server:
        url, app = await server.enter_async_context(serve_objects([analog(1, 21.5)]))
        answer, held = app.indication, asyncio.Queue()
        app.indication = held.put
        async with open_links(device(url, {"t": "analog-input:1"}, timeout="200ms")) as (
            links,
            events,
        ):
            links["d"].poll()
            assert gist(await events.next()) == ("d", "lost")
            await answer(await held.get())
            assert gist(await events.next()) == ("d", "late")
            await server.aclose()
            assert "refused" in (await links.read("d")).reason


@in_event_loop
async def test_a_device_behind_a_router_is_named_in_the_request_and_the_reply():
    loop = asyncio.get_running_loop()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as router:
        router.bind(("127.0.0.1", 0))
        router.setblocking(False)
        url = f"udp://127.0.0.1:{router.getsockname()[1]}"
        async with open_links(device(url, {"t": "analog-input:1"}, network=5, mac=9)) as (
            links,
            events,
        ):
            links["d"].poll()
            request, gateway = await loop.sock_recvfrom(router, 1500)
            assert request[4:11] == bytes.fromhex("01 24 0005 01 09 ff")
            reply = ROUTED_REPLY[:11] + request[13:14] + ROUTED_REPLY[12:]
            neighbours = reply[:9] + b"\x08" + reply[10:].replace(b"\x41\xac", b"\x42\xac")
            for datagram in (b"noise", neighbours, reply):
                router.sendto(datagram, gateway)
            assert gist(await events.next()) == ("d", 21.5, "polled")


def inputs(count):
    return {str(n): f"analog-input:{n}" for n in range(count)}


def without_batches(request):
    is_batch = hasattr(request, "listOfReadAccessSpecs")
    return RejectPDU(reason="unrecognized-service", context=request) if is_batch else None


def ignore(app, is_ignored, delay=0.0):
    answer = app.indication

    async def indication(request):
        await asyncio.sleep(delay)
        if not is_ignored(request):
            await answer(request)

    app.indication = indication


@in_event_loop
async def test_each_request_to_a_device_with_no_batches_has_its_own_timeout():
    async with serve_objects([analog(n, float(n)) for n in range(8)]) as (url, app):
        requests = intercept(app, without_batches)
        ignore(app, lambda _: False, delay=0.07)
        async with open_links(device(url, inputs(8), timeout="1s")) as (links, _):
            assert list((await links.read("d")).values.values()) == list(range(8))
    assert len(requests) == 17


@pytest.mark.parametrize(("ignored", "read"), [({1}, [0, 2, 3, 4]), ({2, 3, 4}, [0, 1])])
@in_event_loop
async def test_what_was_read_counts_though_other_requests_are_lost(ignored, read):
    async with serve_objects([analog(n, float(n)) for n in range(5)]) as (url, app):
        intercept(app, without_batches)
        ignore(app, lambda request: getattr(request, "objectIdentifier", (0, 9))[1] in ignored)
        requests = intercept(app)
        async with open_links(device(url, inputs(5), timeout="300ms")) as (links, _):
            reading = await links.read("d")
    assert [value for value in reading.values.values() if not math.isnan(value)] == read
    assert set(reading.sensor_hints.values()) == {"no reply within 0.3s"}
    assert len(requests) == 1 + 2 * len(read) + min(len(ignored), 2)


@in_event_loop
async def test_a_device_that_ignores_batches_is_read_one_by_one_from_the_second_poll():
    async with serve_objects([analog(n, float(n)) for n in range(2)]) as (url, app):
        ignore(app, without_batches)
        async with open_links(device(url, inputs(2), timeout="300ms")) as (links, _):
            assert (await links.read("d")).unanswered
            assert (await links.read("d")).values == {"d.0": 0, "d.1": 1}


@in_event_loop
async def test_each_batch_is_a_request_and_a_silent_device_is_asked_once():
    async with serve_objects([analog(n, float(n)) for n in range(33)]) as (url, app):
        requests = intercept(app)
        async with open_links(device(url, inputs(33))) as (links, events):
            assert [(len(each.sensors), each.link) for each in links["d"].requests] == [
                (size, url) for size in (16, 16, 1)
            ]
            links["d"].poll([2, 1])
            last, middle = await events.next(), await events.next()
        assert (last.request, last.values, len(requests)) == (2, {"d.32": 32}, 2)
        assert (middle.request, list(middle.values.values())) == (1, list(range(16, 32)))
        ignore(app, lambda _: True)
        requests = intercept(app)
        async with open_links(device(url, inputs(33), timeout="200ms")) as (links, events):
            links["d"].poll([0, 1, 2])
            losses = [await events.next() for _ in range(3)]
            assert not links["d"].polling
    assert [(each.request, each.unanswered, bool(each.seconds)) for each in losses] == [
        (n, True, n == 0) for n in range(3)
    ]
    assert len(requests) == 1


def test_the_devices_on_one_routed_network_share_its_time():
    def link_of(**keys):
        ((request,),) = map(requests_of, devices_at(device("udp://127.0.0.1", inputs(1), **keys)))
        return request.link

    assert link_of(network=5, mac=1) == link_of(network=5, mac=2)
    assert len({link_of(), link_of(network=5, mac=1), link_of(network=6, mac=1)}) == 3


@contextlib.contextmanager
def udp_socket(host="127.0.0.1"):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as endpoint:
        endpoint.bind((host, 0))
        endpoint.setblocking(False)
        yield endpoint


@contextlib.asynccontextmanager
async def router(answer):
    """Yields its url. `answer` gets its socket, each request, and where that came from."""

    async def serve():
        while True:
            answer(endpoint, *await asyncio.get_running_loop().sock_recvfrom(endpoint, 1500))

    with udp_socket() as endpoint:
        task = asyncio.create_task(serve())
        yield f"udp://127.0.0.1:{endpoint.getsockname()[1]}"
        task.cancel()
        await asyncio.wait([task])


def reply_to(request):
    """ROUTED_REPLY, from the station that `request` is for."""
    end = 9 + request[8]
    rest = b"\x01\x08" + request[6:end] + b"\x30" + request[end + 3 : end + 4] + ROUTED_REPLY[12:]
    return b"\x81\x0a" + (4 + len(rest)).to_bytes(2) + rest


@pytest.mark.parametrize(
    ("mac", "sent"),
    [("00:01:2c", "00012c"), ("0x00012C", "00012c"), (0x12012C, "12012c"), ("0x09", "09")],
)
@in_event_loop
async def test_a_routed_address_of_any_length(mac, sent):
    def answer(endpoint, request, source):
        if request[8 : 9 + request[8]] == bytes.fromhex(f"{len(sent) // 2:02x}{sent}"):
            endpoint.sendto(reply_to(request), source)

    async with router(answer) as url:
        found = await checked(device(url, {"t": "analog-input:1"}, network=5, mac=mac))
    assert found["d.t"].value == 21.5


@pytest.mark.parametrize("mac", [255, 300, -1, 2**24, "12", "0x123", "", "0x" + "00" * 19])
def test_an_address_whose_bytes_are_unclear_is_refused(mac):
    keys = {"url": "udp://127.0.0.1", "object": "analog-input:1", "network": 5, "mac": mac}
    with pytest.raises(msgspec.ValidationError, match='such as "00:01:2c"'):
        msgspec.convert(keys, BacnetAddress)


@in_event_loop
async def test_a_reply_counts_from_another_port_but_not_from_another_host():
    def answer(_, request, source):
        stranger.sendto(reply_to(request).replace(b"\x41\xac", b"\x42\xac"), source)
        other_port.sendto(reply_to(request), source)

    with udp_socket() as other_port, udp_socket("127.0.0.2") as stranger:
        async with router(answer) as url:
            found = await checked(device(url, {"t": "analog-input:1"}, network=5, mac=9))
    assert found["d.t"].value == 21.5


@in_event_loop
async def test_devices_that_reply_only_to_one_port_are_named_and_can_share_it():
    def answer(endpoint, request, _):
        endpoint.sendto(reply_to(request), ("127.0.0.1", port))

    def tables(**keys):
        objects = {"t": "analog-input:1"}
        return {str(n): device(url, objects, network=5, mac=n, **keys)["d"] for n in (1, 2)}

    async with router(answer) as url:
        with udp_socket() as taken:
            port = taken.getsockname()[1]
            assert "set `local_port = 47808`" in (await checked(tables(timeout="50ms")))["1.t"].note
            found = await checked(tables(local_port=port), patience=0.2)
            assert f"from `local_port` {port}: " in found["1.t"].note
        async with open_links(tables(local_port=port)) as (links, events):
            for link in links.values():
                link.poll()
            outcomes = [gist(await events.next()) for _ in links]
    assert outcomes == [("1", 21.5, "polled"), ("2", 21.5, "polled")]


@pytest.mark.parametrize(("code", "cure"), [(1, "check `network`"), (6, "`mac`"), (9, "reason 9")])
@in_event_loop
async def test_a_routers_rejection_is_named(code, cure):
    def answer(endpoint, _, source):
        endpoint.sendto(bytes.fromhex("810a000a 0180 03 02 0006"), source)  # of another network
        endpoint.sendto(bytes.fromhex(f"810a000a 0180 03 {code:02x} 0005"), source)

    async with router(answer) as url:
        (found,) = (await checked(device(url, inputs(1), network=5, mac=9))).values()
    assert "the router refused network 5" in found.note
    assert found.note.endswith(cure)


@given(st.integers(0, len(ROUTED_REPLY)), st.binary(max_size=4), st.integers(0, 4))
def test_a_damaged_datagram_is_a_reply_or_nothing(at, inserted, removed):
    reply = messages.decode(ROUTED_REPLY[:at] + inserted + ROUTED_REPLY[at + removed :])
    assert not isinstance(reply, messages.Reply) or isinstance(
        reply.results, dict | messages.Refusal
    )


def test_without_the_extra_the_error_says_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "bacpypes3.apdu", None)
    for module in ("link", "messages"):
        monkeypatch.delitem(sys.modules, f"edgecore.links.bacnet.{module}", raising=False)
        monkeypatch.delattr(f"edgecore.links.bacnet.{module}", raising=False)
    devices = devices_at(device("udp://127.0.0.1", {"t": "analog-input:1"}))
    (problem,) = link_problems(devices, tmp_path, has_broker=False)
    assert 'pip install ".[bacnet]"' in problem.message
