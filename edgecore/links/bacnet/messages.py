"""Read requests and their replies as datagrams. bacpypes3 encodes and decodes each layer.

Its application stack is not used: that listens to the whole network and answers it, where the
gateway needs only a socket to one device.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from bacpypes3.apdu import (
    APDU,
    AbortPDU,
    APCISequence,
    ComplexAckPDU,
    ErrorPDU,
    ReadPropertyMultipleACK,
    ReadPropertyMultipleRequest,
    ReadPropertyRequest,
    RejectPDU,
)
from bacpypes3.basetypes import PropertyReference, ReadAccessSpecification
from bacpypes3.ipv4.bvll import LPCI, OriginalUnicastNPDU
from bacpypes3.npdu import NPDU, RejectMessageToNetwork
from bacpypes3.pdu import PDU, RemoteStation

PRESENT_VALUE, STATUS_FLAGS = "present-value", "status-flags"
PROPERTIES = (PRESENT_VALUE, STATUS_FLAGS)
_LONGEST_REPLY = 5  # the code for 1,476 bytes, which is all that one datagram holds
_REJECTIONS = {
    1: "it knows no way there: check `network`",
    2: "it is busy",
    4: "the request is too long",
    5: "it needs BACnet security",
    6: "the address does not fit that network: check the length of `mac`",
}

ObjectId = tuple[str, int]
Station = tuple[int, bytes] | None  # a network and an address on it, behind a router


class Refusal(NamedTuple):
    """An error, a reject or an abort."""

    reason: str


class Rejection(NamedTuple):
    """A router's refusal to pass a request on. It does not say which request."""

    network: int
    reason: str


class Reply(NamedTuple):
    """A device's answer: a refusal of the whole request, or a result for each property."""

    invoke_id: int
    station: Station
    results: dict[tuple[ObjectId, str], Any] | Refusal


def read_objects(objects: Sequence[ObjectId]) -> Any:
    wanted = [PropertyReference(propertyIdentifier=name) for name in PROPERTIES]
    return ReadPropertyMultipleRequest(
        listOfReadAccessSpecs=[
            ReadAccessSpecification(objectIdentifier=each, listOfPropertyReferences=wanted)
            for each in objects
        ]
    )


def read_property(object_id: ObjectId, name: str) -> Any:
    return ReadPropertyRequest(objectIdentifier=object_id, propertyIdentifier=name)


def encode(request: Any, invoke_id: int, station: Station) -> bytes:
    apdu = request.encode()
    apdu.apduInvokeID, apdu.apduMaxResp, apdu.apduMaxSegs = invoke_id, _LONGEST_REPLY, 0
    apdu.apduSeg = apdu.apduMor = apdu.apduSA = False  # no segments, either way
    npdu = NPDU(apdu.encode().pduData)
    npdu.pduExpectingReply = True
    if station:
        npdu.npduDADR, npdu.npduHopCount = RemoteStation(*station), 255
    return bytes(OriginalUnicastNPDU(npdu.encode().pduData).encode().pduData)


def decode(datagram: bytes) -> Reply | Rejection | None:
    """None for anything but a sound reply to a read, or a router's rejection."""
    try:
        pdu = PDU(datagram)
        if LPCI.decode(pdu).bvlciFunction != LPCI.originalUnicastNPDU:
            return None
        npdu = NPDU.decode(pdu)
        if npdu.npduNetMessage == RejectMessageToNetwork.pduType:
            rejection = RejectMessageToNetwork.decode(npdu)
            code = rejection.rmtnRejectionReason
            return Rejection(rejection.rmtnDNET, _REJECTIONS.get(code, f"reason {code}"))
        if npdu.npduNetMessage is not None:
            return None
        apdu, source = APDU.decode(npdu), npdu.npduSADR
        station = (source.addrNet, bytes(source.addrAddr)) if source else None
        results = _results(apdu)
        return None if results is None else Reply(apdu.apduInvokeID, station, results)
    except Exception:  # the library raises many kinds for bytes that it cannot read
        return None


def _results(apdu: Any) -> dict[tuple[ObjectId, str], Any] | Refusal | None:
    if isinstance(apdu, RejectPDU | AbortPDU):
        return Refusal(str(apdu))
    if isinstance(apdu, ErrorPDU):
        return Refusal(str(APCISequence.decode(apdu).errorCode))
    if not isinstance(apdu, ComplexAckPDU) or apdu.apduSeg:
        return None
    ack = APCISequence.decode(apdu)
    if not isinstance(ack, ReadPropertyMultipleACK):
        return {_key(ack.objectIdentifier, ack.propertyIdentifier): _value(ack.propertyValue)}
    return {
        _key(result.objectIdentifier, each.propertyIdentifier): (
            Refusal(str(error.errorCode))
            if (error := each.readResult.propertyAccessError)
            else _value(each.readResult.propertyValue)
        )
        for result in ack.listOfReadAccessResults
        for each in result.listOfResults
    }


def _key(object_id: Any, name: Any) -> tuple[ObjectId, str]:
    return (str(object_id[0]), int(object_id[1])), str(name)


def _value(encoded: Any) -> object:
    """A float, an integer or a list of bits, by the type that the device tagged it with."""
    (tag,) = (each for each in encoded.tagList if each.tag_class.name == "application")
    return tag.app_to_object()
