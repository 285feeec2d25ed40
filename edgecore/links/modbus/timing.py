"""How long a Modbus read takes, as far as its address tells."""

from edgecore.links.modbus.frames import payload_bytes
from edgecore.links.modbus.settings import ModbusAddress

TURNAROUND = 0.025  # seconds from a request to its reply; a first guess
FRAMING_BYTES = 13  # of an RTU read's request and reply together
ASCII_FRAMING_CHARACTERS = 28
TCP_BYTE_SECONDS = 1e-6
FRAME_GAP_BITS = 3.5 * 11
SHORTEST_FRAME_GAP = 0.00175  # seconds; the specification's fixed gap above 19,200 baud


class Timing:
    """All in seconds. Behind a serial server lies a line at the address's `baud` too."""

    def __init__(self, address: ModbusAddress) -> None:
        bits = 1 + address.data_bits + (address.parity != "none") + address.stop_bits
        character = bits / address.baud
        self.frame_gap = max(FRAME_GAP_BITS / address.baud, SHORTEST_FRAME_GAP)
        match address.framing:
            case "tcp":
                self._byte, self._frames, self.frame_gap = TCP_BYTE_SECONDS, 0.0, 0.0
            case "ascii":
                self._byte, self._frames = 2 * character, ASCII_FRAMING_CHARACTERS * character
            case _:
                self._byte, self._frames = character, FRAMING_BYTES * character
        self.overhead = self._frames + TURNAROUND + max(self.frame_gap, address.request_gap_seconds)

    def payload(self, function: int, length: int) -> float:
        return self._byte * payload_bytes(function, length)

    def on_the_line(self, function: int, length: int) -> float:
        return self._frames + self.payload(function, length)

    def request(self, function: int, length: int) -> float:
        return self.overhead + self.payload(function, length)
