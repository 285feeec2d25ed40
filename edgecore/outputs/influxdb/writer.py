"""Posts rows to InfluxDB, and tells a refusal that will pass from one that will not."""

import base64
import gzip
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import aiohttp
import msgspec
from yarl import URL

from edgecore.errors import InputError
from edgecore.links.credentials import connection_failure, read_secret, tls_context
from edgecore.links.threads import in_daemon_thread
from edgecore.outputs.influxdb.line_protocol import lines
from edgecore.outputs.influxdb.settings import InfluxSettings
from edgecore.outputs.writer import AwayError, RejectedError, Row, Writer

TIMEOUT = 30.0  # seconds
LONGEST_REST = 3600.0  # seconds, whatever Retry-After says
_MOST_READ, _MOST_SHOWN = 65536, 200  # of a reply
_LOGIN_CURE = "check the token, or `username` and the password"
_CURES = {
    **dict.fromkeys((301, 302, 303, 307, 308), "it redirects: put the new address in `url`"),
    400: "check `url` and `org`",
    401: _LOGIN_CURE,
    403: _LOGIN_CURE,
    404: "create the database or the bucket, or check `url`",
}
# A 400 may blame the request too, and then its rows must be kept.
_BLAMES_THE_ROWS = re.compile("partial write|unable to parse|field type conflict")
_DROPPED = re.compile(r"dropped=(\d{1,9})")


class _Refusal(msgspec.Struct):
    error: str = ""  # version 1
    message: str = ""  # version 2


class InfluxWriter(Writer[InfluxSettings]):
    def __init__(self, settings: InfluxSettings, folder: Path) -> None:
        super().__init__(settings, folder)
        try:
            self._url = _write_url(settings)
        except ValueError:
            raise InputError("check the host in `url`") from None
        self._headers = {
            "User-Agent": "edgecore",
            "Content-Type": "text/plain; charset=utf-8",
            "Content-Encoding": "gzip",
        }
        token = read_secret("token", settings.token_env, settings.token_file, folder)
        password = read_secret("password", settings.password_env, settings.password_file, folder)
        self._secrets: list[str] = []
        if token:
            if not re.fullmatch("[ -~]+", token := token.strip()):
                raise InputError("the token must be one line of ASCII, to go into a header")
            self._headers["Authorization"], self._secrets = f"Token {token}", [token]
        elif password:
            pair = f"{settings.username}:{password}".encode(errors="surrogateescape")
            basic = base64.b64encode(pair).decode()
            self._headers["Authorization"], self._secrets = f"Basic {basic}", [basic, password]
        self._tls = self._url.scheme != "https" or tls_context("", folder, settings.ca_file)
        self._session: aiohttp.ClientSession | None = None

    async def write(self, rows: Sequence[Row]) -> None:
        body = await in_daemon_thread(lambda: gzip.compress(lines(rows), compresslevel=1))
        status, said, wait = await self._post(body)
        if status == 204:
            return
        if status == 413 and len(rows) > 1:
            await self._write_in_halves(rows)
            return
        reason = f"{self._url.origin()} replies {status}" + f" ({said[:_MOST_SHOWN]})" * bool(said)
        if status in (413, 422) or (status == 400 and _BLAMES_THE_ROWS.search(said)):
            dropped = _DROPPED.search(said)
            raise RejectedError(reason, min(int(dropped[1]), len(rows)) if dropped else len(rows))
        cure = "check that `url` is InfluxDB's" if status < 300 else _CURES.get(status)
        raise AwayError(f"{reason}: {cure}" if cure else reason, wait)

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def _write_in_halves(self, rows: Sequence[Row]) -> None:
        rejections = []
        for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
            try:
                await self.write(half)
            except RejectedError as error:
                rejections.append(error)
        if rejections:
            raise RejectedError(str(rejections[0]), sum(each.count for each in rejections))

    async def _post(self, body: bytes) -> tuple[int, str, float]:
        """The status, the server's own words, and the seconds that it asks to be left alone."""
        self._session = self._session or aiohttp.ClientSession(
            headers=self._headers,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(TIMEOUT),
        )
        try:
            async with self._session.post(
                self._url, data=body, ssl=self._tls, allow_redirects=False
            ) as response:
                reply = b""
                while more := await response.content.read(_MOST_READ - len(reply)):
                    reply += more
                rest = response.headers.get("Retry-After", "")
                wait = min(float(rest), LONGEST_REST) if rest.isdecimal() else 0.0
                return response.status, self._words_in(reply), wait
        except aiohttp.ClientConnectorCertificateError as error:
            reason = connection_failure(error.certificate_error)
        except aiohttp.ClientConnectorError as error:
            reason = connection_failure(error.os_error)
        except TimeoutError:
            reason = f"no reply in {TIMEOUT:g}s"
        except (aiohttp.ClientError, OSError) as error:
            reason = f"no whole HTTP reply ({type(error).__name__})"
        raise AwayError(f"{self._url.origin()}: {reason}")

    def _words_in(self, reply: bytes) -> str:
        words = reply.decode(errors="replace")
        with suppress(msgspec.DecodeError, RecursionError):
            refusal = msgspec.json.decode(words, type=_Refusal)
            words = refusal.message or refusal.error
        for secret in self._secrets:  # a proxy may repeat the request
            words = words.replace(secret, "***")
        return " ".join(words.split())


def _write_url(settings: InfluxSettings) -> URL:
    server = URL(settings.url).with_fragment(None)
    if settings.database:
        return (server / "write").with_query(db=settings.database, precision="ms")
    org = {"org": settings.org} if settings.org else {}
    return (server / "api/v2/write").with_query(bucket=settings.bucket or "", precision="ms", **org)
