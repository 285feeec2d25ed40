"""The address of a sensor in a Modbus device."""

from typing import Annotated, Literal
from urllib.parse import SplitResult

from msgspec import Meta

from edgecore.common.durations import parse_duration
from edgecore.errors import InputError
from edgecore.links.settings import WireAddress, about, split_url

MODBUS_PORT = 502

NumberType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]


class ModbusAddress(WireAddress, frozen=True, kw_only=True):
    """A number in a Modbus device's registers."""

    url: Annotated[str, about("tcp://host:502, rtu:///dev/ttyUSB0 or rtu+tcp://host:port.")]
    unit: Annotated[int, Meta(ge=0, le=255, description="The device's address on the bus.")] = 1
    input_register: Annotated[int | None, about("Counted from 0; read with function 4.")] = None
    holding_register: Annotated[int | None, about("Counted from 0; function 3.")] = None
    type: Annotated[NumberType, about("How the number is stored.")] = "uint16"
    order: Annotated[ByteOrder, about("The bytes as sent; A is the most significant.")] = "ABCD"
    group: Annotated[str | None, about("A unit's sensors in one group share a request.")] = None
    scale_register: Annotated[
        Annotated[int, Meta(ge=0, le=65_535)] | None,
        about("A signed register of the same kind: the number is times 10 to its power."),
    ] = None
    request_gap: Annotated[str | None, about("The pause it needs before a request.")] = None
    connect_delay: Annotated[str | None, about("The pause it needs after a connect.")] = None
    baud: Annotated[int, Meta(ge=50, le=4_000_000, description="RTU: bits a second.")] = 9600
    parity: Annotated[Literal["none", "even", "odd"], about("RTU: the parity bit.")] = "none"
    stop_bits: Annotated[Literal[1, 2], about("RTU: the number of stop bits.")] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        for pause in (self.request_gap, self.connect_delay):
            parse_duration(pause or "0s")
        if (self.input_register is None) == (self.holding_register is None):
            raise InputError("give one of `input_register` and `holding_register`")
        if not 0 <= self.register <= 65_536 - self.width:
            raise InputError(
                f"register {self.register} is out of range: "
                f"a {self.type} starts at 0 to {65_536 - self.width}"
            )
        if self.split_url().scheme != "tcp" and self.unit == 0:
            raise InputError("`unit` 0 is RTU's broadcast, which no device answers: use 1 to 247")

    def split_url(self) -> SplitResult:
        example = "tcp://127.0.0.1:502 or rtu:///dev/ttyUSB0"
        return split_url(self.url, ("tcp", "rtu", "rtu+tcp"), example, local=("rtu",))

    @property
    def bus(self) -> tuple[str, str, int]:
        """The same for all the devices that share a connection."""
        url = self.split_url()
        if url.scheme == "rtu":
            return url.scheme, url.path, 0
        return url.scheme, url.hostname or "", url.port or MODBUS_PORT

    @property
    def request_gap_seconds(self) -> float:
        return parse_duration(self.request_gap or "0s")

    @property
    def connect_delay_seconds(self) -> float:
        return parse_duration(self.connect_delay or "0s")

    @property
    def function(self) -> int:
        """The function code that reads its registers."""
        return 4 if self.holding_register is None else 3

    @property
    def register(self) -> int:
        return self.input_register or self.holding_register or 0

    @property
    def width(self) -> int:
        """The number of 16-bit registers."""
        return int(self.type[-2:]) // 16
