"""What a proxy is told, parsed."""

import ipaddress
from dataclasses import dataclass
from typing import Self

from edgecore.common.durations import parse_duration
from edgecore.proxy.ranges import Range
from edgecore.site.proxies import ProxyTable
from edgecore.site.proxy_keys import LOOPBACK, Mark, Network, parse_listen, parse_network


@dataclass(frozen=True, kw_only=True)
class ProxySettings:
    host: str = LOOPBACK
    port: int  # 0 takes a free one
    max_age: float = 60.0  # seconds
    writes: bool = False
    never_read_ahead: tuple[Mark, ...] = ()
    allow: tuple[Network, ...] = ()  # with none, every client is let in

    @classmethod
    def of(cls, table: ProxyTable) -> Self:
        host, port = parse_listen(table.listen)
        return cls(
            host=host,
            port=port,
            max_age=parse_duration(table.max_age),
            writes=table.writes,
            never_read_ahead=tuple(map(Mark.parse, table.never_read_ahead)),
            allow=tuple(map(parse_network, table.allow or ())),
        )

    def is_marked(self, asked: Range) -> bool:
        return any(_touches(mark, asked) for mark in self.never_read_ahead)

    def allows(self, host: str) -> bool:
        address = ipaddress.ip_address(host)
        return not self.allow or any(address in network for network in self.allow)


def _touches(mark: Mark, asked: Range) -> bool:
    is_same_table = mark.unit in (None, asked.unit) and mark.function in (None, asked.function)
    return is_same_table and mark.first < asked.end and asked.first <= mark.last
