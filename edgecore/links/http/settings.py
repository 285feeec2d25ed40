"""The address of a sensor behind a URL."""

import re
from typing import Annotated, Literal
from urllib.parse import SplitResult

from msgspec import field

from edgecore.common.durations import parse_duration
from edgecore.errors import InputError
from edgecore.links.numbers import DecimalMark
from edgecore.links.payloads import split_path
from edgecore.links.settings import (
    PROBE_ABOUT,
    Address,
    CachedKey,
    MeasuresEveryKey,
    StampKey,
    about,
    split_url,
)

_HEADER_NAME = re.compile(r"[A-Za-z0-9_-]+")


class HttpAddress(Address, frozen=True, kw_only=True):
    """A number in the reply to a GET request."""

    url: Annotated[str, about("http:// or https://. With a preset, the device's own.")]
    preset: Annotated[Literal["shelly"] | None, about("Fills in the path and the login.")] = None
    value: Annotated[str | None, about("The path to the number in JSON, such as a.b.0.")] = None
    probe: Annotated[str | None, about(PROBE_ABOUT)] = None
    stamp: StampKey = None
    cached: CachedKey = None
    measures_every: MeasuresEveryKey = None
    decimal: Annotated[DecimalMark | None, about("The decimal mark, for text like 1,234.")] = None
    token_env: Annotated[str | None, about("A variable that holds a bearer token.")] = None
    token_file: Annotated[str | None, about("A file that holds a bearer token.")] = None
    username: Annotated[str | None, about("The name to log in with.")] = None
    password_env: Annotated[str | None, about("A variable that holds the password.")] = None
    password_file: Annotated[str | None, about("A file that holds the password.")] = None
    login: Annotated[
        Literal["basic", "digest"] | None, about("Left out: basic, or the preset's.")
    ] = None
    headers_env: Annotated[dict[str, str], about("For each header, its variable.")] = field(
        default_factory=dict
    )
    headers_file: Annotated[dict[str, str], about("For each header, its file.")] = field(
        default_factory=dict
    )
    ca_file: Annotated[str | None, about("CAs to trust. Left out: the system's.")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        parse_duration(self.measures_every or "0s")
        uses_tls = self.split_url().scheme == "https"
        if self.ca_file and not uses_tls:
            raise InputError("`ca_file` needs TLS: start `url` with https://")
        secrets = ("token_env", "token_file", "password_env", "password_file")
        if len(given := [key for key in secrets if getattr(self, key)]) > 1:
            raise InputError(f"keep only one of `{'` and `'.join(given)}`")
        if (self.password_env or self.password_file) and not self.user:
            raise InputError("a password needs a `username`")
        if self.username and not (self.password_env or self.password_file):
            raise InputError("`username` needs `password_env` or `password_file`")
        if self.username and (":" in self.username or not self.username.isprintable()):
            raise InputError(f"`username` is {self.username!r}: it is plain text, with no colon")
        for name in (*self.headers_env, *self.headers_file):
            if not _HEADER_NAME.fullmatch(name):
                raise InputError(f"{name!r} is no header's name: write one like X-Api-Key")
        if self.preset and not split_path(self.value):
            raise InputError(f"the {self.preset} preset needs `value`, to say which reading")

    def split_url(self) -> SplitResult:
        return split_url(self.url, ("http", "https"), "http://127.0.0.1/status", query=True)

    @property
    def polled_url(self) -> str:
        url = self.split_url()
        if self.preset and "/rpc/" not in url.path:
            url = url._replace(path=f"{url.path.rstrip('/')}/rpc/Shelly.GetStatus")
        return url.geturl()

    @property
    def user(self) -> str | None:
        return self.username or ("admin" if self.preset else None)

    @property
    def uses_digest(self) -> bool:
        return self.login == "digest" if self.login else self.preset is not None
