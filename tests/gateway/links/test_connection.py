import asyncio

from edgecore.gateway.links.connection import MqttConnection
from edgecore.gateway.links.settings import MqttSettings


def test_round_trip(broker):
    async def scenario():
        inbox = asyncio.Queue()
        async with MqttConnection(MqttSettings(broker.url)) as connection:
            connection.subscribe("a/+", inbox.put_nowait)
            await connection.wait_connected()
            assert connection.publish("a/b", "hello")
            return await inbox.get()

    assert asyncio.run(asyncio.wait_for(scenario(), 10)).payload == b"hello"
