"""`edgecore ask`: one answer from a running gateway."""

import math
import os
from datetime import datetime
from pathlib import Path
from typing import Any

from edgecore.cli.output import JsonFlag, print_json, print_table, printable
from edgecore.errors import InputError, first_few

_USUAL_URL = "http://127.0.0.1:8080"
_SECONDS = 10


def ask(
    query: str,
    /,
    *,
    site: Path | None = None,
    url: str | None = None,
    ca_file: Path | None = None,
    json: JsonFlag = False,
) -> None:
    """Ask a running gateway.

    A gateway that needs a token gets the site's, or else that in EDGECORE_TOKEN.

    Example: edgecore ask "max of *.temperature"

    Parameters
    ----------
    query
        A query, or the name of one of the site's clients.
    site
        The gateway's site file, for its address, token and certificate.
    url
        The gateway's address. Left out: the site's, or http://127.0.0.1:8080.
    ca_file
        The certificate to trust for an https:// address.
    """
    import asyncio

    token = os.environ.get("EDGECORE_TOKEN")
    if site:
        own_url, own_token, certificate = _from_site(site)
        url, token, ca_file = url or own_url, own_token or token, ca_file or certificate
    url = url or _USUAL_URL
    answer = asyncio.run(_fetch(url if "://" in url else f"http://{url}", query, token, ca_file))
    (print_json if json else _print_answer)(answer)


def _from_site(path: Path) -> tuple[str, str | None, Path | None]:
    from edgecore.gateway.serving.access import HttpAccess
    from edgecore.site import load_site

    site = load_site(path)
    if (address := site.gateway.http_address) is None:
        raise InputError(f'{path}: the gateway has http = "off": give it an address, and restart')
    access = HttpAccess.from_settings(address, site.serving, site.folder)
    url = access.url(access.port).replace("//0.0.0.0:", "//127.0.0.1:").replace("[::]", "[::1]")
    certificate = site.serving.cert_file
    return url, access.token, site.resolve(certificate) if certificate else None


async def _fetch(url: str, query: str, token: str | None, ca_file: Path | None) -> dict[str, Any]:
    import aiohttp

    from edgecore.links.credentials import tls_context

    headers = {"Authorization": f"Bearer {token}"} if token else {}
    trust = tls_context("--", Path(), str(ca_file)) if ca_file else True
    timeout = aiohttp.ClientTimeout(_SECONDS)
    try:
        async with aiohttp.ClientSession(headers=headers, timeout=timeout) as session:

            async def get(route: str, **given: str) -> dict[str, Any]:
                whole = url.rstrip("/") + route
                reply = await session.get(whole, params=given, ssl=trust, allow_redirects=False)
                return dict(await reply.json())

            answer = await get("/query", q=query)
            if answer.get("error") == "bad_request":
                answer = (await get("/answers")).get(query, answer)
    except (aiohttp.ClientError, TimeoutError, TypeError, ValueError) as error:
        raise InputError(
            f"no gateway answers at {url} ({str(error) or 'it took too long'}). "
            "Start one with `edgecore run`, or give its --url or --site"
        ) from None
    if "value" not in answer:
        cure = ". Give --site, or set EDGECORE_TOKEN" * (answer.get("error") == "unauthorized")
        raise InputError(printable(f"{answer.get('message', f'{url} is no gateway')}{cure}"))
    return answer


def _shown(value: float | None, low: float, high: float) -> list[str]:
    """With the decimals that the interval makes meaningful."""
    if value is None:
        return ["unknown", "", ""]
    width = max(high - low, 1e-4 * abs(value)) or 1.0
    decimals = min(max(1 - math.floor(math.log10(width)), 0), 12)
    while low == high and decimals and round(value, decimals - 1) == round(value, decimals):
        decimals -= 1  # an exact reading is not padded with zeros
    return [f"{number:.{decimals}f}" for number in (value, low, high)]


def _print_answer(answer: dict[str, Any]) -> None:
    numbers = [answer[key] for key in ("value", "low", "high")]
    if answer.get("quantities"):
        rows = zip(answer["quantities"], *numbers, strict=True)
        print_table(("sensor", "value", "low", "high"), [(n, *_shown(*each)) for n, *each in rows])
    elif answer["value"] is None:
        print("unknown")
    elif answer["query"].startswith("chance"):
        print(f"{answer['value']:.1%}")
    else:
        value, low, high = _shown(*numbers)
        print(printable(f"{value} {answer.get('unit') or ''}".strip() + f" ({low} to {high})"))
    if answer.get("period_end") is not None:
        start, end = (
            datetime.fromtimestamp(answer[f"period_{each}"]).astimezone()
            for each in ("start", "end")
        )
        print(f"from {start:%Y-%m-%d %H:%M:%S %Z} to {end:%Y-%m-%d %H:%M:%S %Z}")
    if answer.get("likeliest"):
        print(printable(f"likeliest: {answer['likeliest']} ({answer['likeliest_chance']:.0%})"))
    if answer.get("alert"):
        print("alert: on")
    for label, key in (
        ("stale", "stale_sensors"),
        ("suspect", "suspects"),
        ("left out", "left_out"),
    ):
        if answer.get(key):
            print(printable(f"{label}: {first_few(answer[key], 5)}"))
