"""A web server on loopback, and a sensor's table for it."""

import contextlib

from aiohttp import web


@contextlib.asynccontextmanager
async def serving(handler, tls=None, port=0):
    runner = web.ServerRunner(web.Server(handler, handler_cancellation=True), shutdown_timeout=0.01)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port, ssl_context=tls).start()
    try:
        yield f"http{'s' * bool(tls)}://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


def at(url, **keys):
    return {"http": {"url": url, "timeout": "60s", **keys}}
