"""The address of a sensor in a Modbus device."""

from typing import Annotated, Literal
from urllib.parse import SplitResult

from msgspec import Meta

from edgecore.common.durations import parse_duration
from edgecore.common.natures import Nature
from edgecore.errors import InputError
from edgecore.links.settings import WireAddress, about, split_url

MODBUS_PORT = 502
MAX_REGISTERS = 125  # in one request, by the specification
# The key that names a place in each of a device's four tables, and the function that reads it.
FUNCTIONS = {"input_register": 4, "holding_register": 3, "coil": 1, "discrete_input": 2}
BIT_FUNCTIONS = (1, 2)
_SERIAL_SCHEMES = ("rtu", "ascii")

NumberType = Literal[
    "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "bcd16", "bcd32"
]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]


class ModbusAddress(WireAddress, frozen=True, kw_only=True):
    """A number in a Modbus device's registers."""

    url: Annotated[
        str,
        about("tcp://host:502, rtu:///dev/ttyUSB0 or rtu+tcp://host:port. For ASCII, write ascii."),
    ]
    unit: Annotated[int, Meta(ge=0, le=255, description="The device's address on the bus.")] = 1
    input_register: Annotated[int | None, about("Counted from 0; read with function 4.")] = None
    holding_register: Annotated[int | None, about("Counted from 0; function 3.")] = None
    coil: Annotated[int | None, about("One bit, counted from 0; function 1.")] = None
    discrete_input: Annotated[int | None, about("One bit, counted from 0; function 2.")] = None
    type: Annotated[NumberType, about("How the number is stored.")] = "uint16"
    order: Annotated[ByteOrder, about("The bytes as sent; A is the most significant.")] = "ABCD"
    bit: Annotated[
        Annotated[int, Meta(ge=0, le=63)] | None,
        about("Only this bit of the number. 0 is the least significant."),
    ] = None
    most_registers: Annotated[
        int, Meta(ge=1, le=MAX_REGISTERS, description="The most that it gives in one reply.")
    ] = MAX_REGISTERS
    group: Annotated[str | None, about("A unit's sensors in one group share a request.")] = None
    scale_register: Annotated[
        Annotated[int, Meta(ge=0, le=65_535)] | None,
        about("A signed register of the same kind: the number is times 10 to its power."),
    ] = None
    request_gap: Annotated[str | None, about("The pause it needs before a request.")] = None
    connect_delay: Annotated[str | None, about("The pause it needs after a connect.")] = None
    baud: Annotated[int, Meta(ge=50, le=4_000_000, description="Serial: bits a second.")] = 9600
    data_bits: Annotated[Literal[7, 8], about("Serial: 7 is for ASCII only.")] = 8
    parity: Annotated[Literal["none", "even", "odd"], about("Serial: the parity bit.")] = "none"
    stop_bits: Annotated[Literal[1, 2], about("Serial: the number of stop bits.")] = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        for pause in (self.request_gap, self.connect_delay):
            parse_duration(pause or "0s")
        if sum(getattr(self, key) is not None for key in FUNCTIONS) != 1:
            raise InputError(
                "give one of `input_register`, `holding_register`, `coil` and `discrete_input`"
            )
        self._check_number()
        if self.framing != "tcp" and self.unit == 0:
            raise InputError("`unit` 0 is a broadcast, which no device answers: use 1 to 247")
        if self.data_bits == 7 and self.framing != "ascii":
            raise InputError("`data_bits` is 7, which only ASCII fits: start `url` with ascii")

    def _check_number(self) -> None:
        is_coil = self.function in BIT_FUNCTIONS
        if not 0 <= self.register <= 65_536 - self.width:
            place, kind = ("address", "bit") if is_coil else ("register", self.type)
            raise InputError(
                f"{place} {self.register} is out of range: "
                f"a {kind} starts at 0 to {65_536 - self.width}"
            )
        if self.width > self.most_registers:
            raise InputError(
                f"a {self.type} takes {self.width} registers, which must come in one reply: "
                f"`most_registers` cannot be {self.most_registers}"
            )
        if self.is_one_bit and self.scale_register is not None:
            raise InputError("a single bit has no `scale_register`: remove it")
        if self.bit is None:
            return
        if is_coil:
            raise InputError("a coil or a discrete input is one bit already: remove `bit`")
        if "int" not in self.type:
            raise InputError(f'a {self.type} has no `bit` to read: set type = "uint16"')
        if self.bit >= 16 * self.width:
            raise InputError(f"`bit` is {self.bit}: a {self.type} has 0 to {16 * self.width - 1}")

    def split_url(self) -> SplitResult:
        example = "tcp://127.0.0.1:502 or rtu:///dev/ttyUSB0"
        schemes = ("tcp", "rtu+tcp", "ascii+tcp", *_SERIAL_SCHEMES)
        return split_url(self.url, schemes, example, local=_SERIAL_SCHEMES)

    @property
    def framing(self) -> str:
        """tcp, rtu or ascii."""
        return self.split_url().scheme.partition("+")[0]

    @property
    def is_serial(self) -> bool:
        """Whether it is on a port of this machine."""
        return self.split_url().scheme in _SERIAL_SCHEMES

    @property
    def bus(self) -> tuple[str, str, int]:
        """The same for all the devices that share a connection."""
        url = self.split_url()
        if self.is_serial:
            return url.scheme, url.path, 0
        return url.scheme, url.hostname or "", url.port or MODBUS_PORT

    @property
    def line(self) -> object:
        """A serial port is one line, whichever framing names it."""
        return self.bus[1] if self.is_serial else self.bus

    @property
    def line_settings(self) -> tuple[object, ...]:
        return self.framing, self.baud, self.data_bits, self.parity, self.stop_bits

    @property
    def request_gap_seconds(self) -> float:
        return parse_duration(self.request_gap or "0s")

    @property
    def connect_delay_seconds(self) -> float:
        return parse_duration(self.connect_delay or "0s")

    @property
    def function(self) -> int:
        """The function code that reads its registers."""
        return next(code for key, code in FUNCTIONS.items() if getattr(self, key) is not None)

    @property
    def register(self) -> int:
        return self.input_register or self.holding_register or self.coil or self.discrete_input or 0

    @property
    def width(self) -> int:
        """The number of 16-bit registers. A coil or a discrete input has one address."""
        return 1 if self.function in BIT_FUNCTIONS else int(self.type[-2:]) // 16

    @property
    def is_one_bit(self) -> bool:
        return self.bit is not None or self.function in BIT_FUNCTIONS

    @property
    def implied_nature(self) -> Nature | None:
        return "state" if self.is_one_bit else None
