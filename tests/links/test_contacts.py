"""States that are pushed only when they change, so that one lost message stays wrong for good."""

from edgecore.links.mqtt.connection import Message

from support.links import devices_at, gist, in_event_loop, open_links, until


def contact(value="open", when_silent=None, **address):
    address = {"topic": "io", "value": value, **address}
    return {"mqtt": address, "nature": "state", "when_silent": when_silent}


async def next_value(events):
    while len(found := gist(await events.next())) < 3:
        pass
    return found[:2]


@in_event_loop
async def test_one_that_is_added_to_a_topic_in_use_gets_its_state(broker):
    broker.peer().publish("io", '{"open": 0, "shut": 1}', retain=True)
    async with open_links({"door": contact()}, broker) as (links, events):
        assert await next_value(events) == ("door", 0)
        await links.update(devices_at({"door": contact(), "gate": contact("shut")}))
        assert await next_value(events) == ("gate", 1)


@in_event_loop
async def test_a_change_back_after_a_retained_one_is_no_repeat(broker):
    device = broker.peer()
    async with open_links({"door": contact(cached=True)}, broker) as (links, events):
        device.publish("io", '{"open": 1}', retain=True)
        assert await next_value(events) == ("door", 1)
        # As if it had shut while the gateway was cut off from the broker.
        connection = links["door"].context.mqtt
        connection._dispatch(Message("io", b'{"open": 0}', retained=True))
        assert await next_value(events) == ("door", 0)
        device.publish("io", '{"open": 1}', retain=True)
        assert await next_value(events) == ("door", 1)


@in_event_loop
async def test_the_value_from_before_a_silence_is_news_after_it(broker):
    device = broker.peer()
    sensor = contact(when_silent=0, cached=True, availability="io/up") | {"nature": "level"}
    async with open_links({"pump": sensor}, broker) as (links, events):
        for payload, value in (("1", 1), ("null", "no value"), ("1", 1)):
            device.publish("io", f'{{"open": {payload}}}')
            assert await next_value(events) == ("pump", value)
        device.publish("io/up", "offline")
        await until(lambda: links["pump"].offline)
        device.publish("io", '{"open": 1}')
        assert await next_value(events) == ("pump", 1)


@in_event_loop
async def test_its_last_state_stands_again_when_it_is_back_online(broker):
    device = broker.peer()
    sensor = contact(when_silent=0, availability="io/up")
    async with open_links({"door": sensor}, broker) as (_, events):
        for topic, payload in (("io", '{"open": 1}'), ("io/up", "offline"), ("io/up", "online")):
            device.publish(topic, payload)
        assert [await next_value(events) for _ in range(2)] == [("door", 1)] * 2
