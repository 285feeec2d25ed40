"""`increase` on a gateway: when it is published, what it keeps over a crash, and how it shows."""

import asyncio
import shutil

import pytest

from edgecore import InputError
from edgecore.gateway.serving.entity_classes import classes_by_quantity
from edgecore.gateway.storage import Storage
from edgecore.site import load_site
from edgecore.site.serving import ClientServing

from support.gateway import NEW_YEAR, Rig, on_a_restart, write_site
from support.links import until


def site(folder, query="increase of a every 10s", timezone="UTC", **tables):
    tables = {"clients.used": {"query": query}, "sensors.a": {"unit": "kWh"}} | tables
    return write_site(folder, tables=tables, timezone=timezone, polls_per_slot=3)


def count(rig, slots):
    """`a` reads the seconds since the new year."""
    for _ in range(slots):
        rig["a"].value = rig.clock.wall() - NEW_YEAR + rig._started
        rig.run()


def times_due(rig):
    return [report.time - NEW_YEAR for report in rig.reports if "used" in report.due]


def test_each_period_is_due_once_and_says_what_it_covers(tmp_path):
    rig = Rig(path := site(tmp_path))
    count(rig, 5)
    answer = rig.gateway.answer("used")
    assert (answer.value, answer.period_end, answer.stale) == ([None], None, True)
    count(rig, 20)
    answer = rig.gateway.estimate("increase of a every 10s")
    assert (answer.value, answer.quantities, answer.stale) == ([10], ["a"], False)
    assert (answer.period_start, answer.period_end) == (NEW_YEAR + 10, NEW_YEAR + 20)
    assert times_due(rig) == [10, 20]
    restarted = on_a_restart(rig, path)
    assert restarted.gateway.answer("used").value == [10]
    restarted.run(8)
    assert times_due(restarted) == [30]


def test_a_push_that_closes_a_period_after_its_slots_report_is_published(tmp_path):
    rig = Rig(site(tmp_path), push_only=["a"])
    for second in range(25):
        rig.run()
        rig["a"].push(float(second))
    assert times_due(rig) == [11, 21]


def test_the_day_is_the_sites(tmp_path):
    rig = Rig(site(tmp_path, "increase of a every 1d", "UTC+01:00"), wall=NEW_YEAR - 3602)
    count(rig, 5)
    rig.clock.now += 86_395
    count(rig, 5)
    answer = rig.gateway.answer("used")
    assert (answer.period_start, answer.value) == (NEW_YEAR - 3600, [86_400])


def test_a_crash_counts_no_period_twice(tmp_path):
    rig = Rig(site(tmp_path / "running"))

    async def run_until_the_crash():
        async with Storage(rig.gateway):
            for _ in range(25):
                count(rig, 1)
                await until(lambda: len(asyncio.all_tasks()) == 1)
            shutil.copytree(tmp_path / "running", tmp_path / "crashed")

    async def restart():
        async with Storage(later.gateway):
            count(later, 5)

    asyncio.run(run_until_the_crash())
    later = Rig(tmp_path / "crashed/site.toml", wall=NEW_YEAR + 1007)
    asyncio.run(restart())
    answer = later.gateway.answer("used")
    assert times_due(later) == [1007, 1010]
    assert (answer.period_start, answer.value) == (NEW_YEAR + 1000, [10])
    assert later.gateway.status().started_from == "snapshot"


def test_home_assistant_is_not_told_that_an_increase_is_a_total(tmp_path):
    gateway = Rig(site(tmp_path)).gateway
    classes = classes_by_quantity(gateway.answer("used"), ClientServing(), gateway.status().sensors)
    assert classes == {"a": {"unit_of_measurement": "kWh", "device_class": "energy"}}


def test_points_have_the_nature_that_their_readings_show_and_only_their_own_unit(tmp_path):
    rig = Rig(site(tmp_path, "each every 1"))
    assert [each.nature for each in rig.gateway.points().points()] == [None] * 3
    for second in range(40):
        rig["a"].value, rig["b"].value = second, second * 7 % 31
        rig.run()
    points = rig.gateway.points().points()
    assert [each.nature for each in points] == ["counter", "level", "state"]
    units = [each.unit for each in rig.gateway.status().sensors]
    assert units == [each.unit for each in points] == ["kWh", None, None]


def test_a_site_hears_of_what_cannot_be_meant(tmp_path):
    rig = Rig(site(tmp_path, "increase every 1h", **{"sensors.b": {"nature": "level"}}))
    assert "an increase is of counters, and 'b' has another `nature`" in rig.warnings
    with pytest.raises(InputError, match="`timezone` Mars is unknown"):
        load_site(site(tmp_path, timezone="Mars"))
