"""Where HTTP listens, and who may use it."""

import codecs
import hmac
import ipaddress
import os
import re
import ssl
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from urllib.parse import urlsplit

from edgecore.errors import InputError
from edgecore.gateway.serving.certificate import server_context
from edgecore.gateway.serving.limits import RefusedError
from edgecore.links.credentials import read_small_file, secret_path, why_unreadable
from edgecore.site.serving import ServingSettings

_TOKEN = re.compile(r"[!-~]{16,1024}")
_MAKE_A_TOKEN = "make one with `openssl rand -hex 24`"


@dataclass(frozen=True)
class HttpAccess:
    host: str
    port: int
    token: str | None = field(repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def from_settings(cls, address: str, settings: ServingSettings, folder: Path) -> "HttpAccess":
        host, port = _split_address(address)
        token = _read_token(settings, folder)
        if token is None and not _is_loopback(host):
            raise InputError(
                f"gateway.http: {address!r} can be reached from other machines, so it needs a "
                f"token: {_MAKE_A_TOKEN} and set serving.token_file or serving.token_env, "
                f'or listen on "127.0.0.1:{port}"'
            )
        return cls(host, port, token, server_context(settings, folder))

    def url(self, port: int) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'https' if self.tls else 'http'}://{host}:{port}"

    def check(self, host_header: str, authorization: str) -> None:
        """Raises a RefusedError unless a request with these headers may see the site's data."""
        if self.token is not None:
            scheme, _, offered = authorization.partition(" ")
            matches = hmac.compare_digest(
                offered.strip().encode(errors="replace"), self.token.encode()
            )
            if not (matches and scheme.lower() == "bearer"):
                raise RefusedError(
                    "unauthorized", "send the token as 'Authorization: Bearer TOKEN'"
                )
        # A web site can point its own name at 127.0.0.1, and so read through a visitor's browser.
        elif host_header and not _names_loopback(host_header):
            raise RefusedError(
                "forbidden",
                "with no token, the gateway answers only to localhost or a loopback address: "
                "use one, or set serving.token_file",
            )


def _split_address(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port is not None and parts.netloc == address:
            return parts.hostname.encode("idna").decode(), parts.port
    except ValueError:
        pass
    raise InputError(
        f"gateway.http: {address!r} is not an address: "
        'write a host and a port, such as "127.0.0.1:8080" or "[::1]:8080"'
    )


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@lru_cache(maxsize=16)
def _names_loopback(host_header: str) -> bool:
    try:
        return _is_loopback(urlsplit(f"//{host_header}").hostname or "")
    except ValueError:
        return False


def _read_token(settings: ServingSettings, folder: Path) -> str | None:
    if settings.token_env is not None and settings.token_file is not None:
        raise InputError("serving: token_env and token_file are both set: keep one")
    if settings.token_env is not None:
        source = f"serving.token_env: the variable {settings.token_env}"
        if settings.token_env not in os.environ:
            raise InputError(f"{source} is not set: {_MAKE_A_TOKEN} and export it")
        token = os.environ[settings.token_env]
    elif settings.token_file is not None:
        path = secret_path(folder, settings.token_file)
        source = f"serving.token_file: {path}"
        try:
            content = read_small_file(path)
        except OSError as error:
            raise InputError(f"{source} cannot be read: {why_unreadable(error)}") from None
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        token = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    else:
        return None
    if not _TOKEN.fullmatch(token := token.strip()):
        raise InputError(
            f"{source} must hold 16 to 1024 ASCII characters without spaces: {_MAKE_A_TOKEN}"
        )
    return token
