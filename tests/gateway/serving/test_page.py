import os
import re
import shutil

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from edgecore.gateway.serving import ClientServing

from support.gateway import Rig, write_site
from support.serving import AWKWARD_NAMES, PATIENCE, ScriptedGateway, Served, eventually
from support.sites import rooms
from support.unknown import run_served, unknowing_rig

CHROMIUM = os.environ.get("EDGECORE_TEST_CHROMIUM") or shutil.which("chromium")
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
pytestmark = pytest.mark.skipif(
    not CHROMIUM, reason="no chromium on the PATH: install it, or set EDGECORE_TEST_CHROMIUM"
)


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser):
    """Opens a site's page, which must raise no error and ask nothing of any other server."""
    pages, faults = [], []

    def open_page(site, **options):
        page = browser.new_page(**options)
        pages.append(page)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith(site.url) or faults.append(r.url))
        page.on(
            "console",
            lambda line: "Failed to load resource" in line.text or faults.append(line.text),
        )
        page.goto(site.url)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


def play(site, *reports):
    """Finishes a slot for each report, leaving the page's history time to note its answers."""
    site.get("/live")  # answers are kept only for a watcher
    for report in reports:
        site.finish_slot(**report)
        eventually(lambda: all(site.get("/live").json()["frames"][-1]["points"]))


@pytest.fixture
def site(served):
    gateway = ScriptedGateway({"hottest": "max", "all": "state"}, slot_length=0.5)
    gateway.knows_truth = True
    running = served(gateway, clients={"hottest": ClientServing(unit="°C")})
    play(
        running,
        {"polls": [("north", "hottest", 21.0)], "due": ["hottest"]},
        {"polls": [("south", "age cap", None)]},
        {"polls": [("south", "hottest", 22.0)], "asked": ["all"]},
    )
    return running


def test_each_answer_is_drawn_with_its_band_and_the_truth(site, visit):
    hottest = visit(site).locator(".client").first
    expect(hottest).to_contain_text("max · every 3 s · likeliest: north (75%)")
    expect(hottest).to_contain_text("22.0 to 24.0")
    expect(hottest).to_contain_text("23.0 °C")
    band, value, truth = hottest.evaluate(
        """client => ["band", "value", "truth"].map(
            kind => [...client.querySelector(`.${kind}`).points].map(point => point.y))"""
    )
    high, low = band[len(value) - 1], band[len(value)]
    assert high < truth[-1] < value[-1] < low  # pixels count downwards
    assert value == sorted(value, reverse=True)


def test_the_timeline_puts_polls_in_their_rows_and_marks_queries(site, visit):
    page = visit(site)
    expect(page.locator("#timeline .query")).to_have_count(2)
    polls, lost, queries, labels = page.evaluate(
        """[".poll", ".lost", ".query", "text"].map(kind =>
            [...document.querySelectorAll(`#timeline ${kind}`)].map(mark => mark.getBBox())
                .map(box => [box.x + box.width / 2, box.y + box.height / 2]))"""
    )
    (_, north), (_, south) = labels[:2]
    assert [y for _, y in polls + lost] == pytest.approx([north, south, south], abs=2)
    # A query that arrived during slot 3 was answered from slot 2.
    assert [x for x, _ in queries] == pytest.approx([polls[0][0], lost[0][0]], abs=1)


def test_sensors_slots_and_warnings_follow_the_gateway(site, visit):
    page = visit(site)
    expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#sensors tr").first.locator("th, td")).to_have_text(
        ["north", "21.5", "", "2 s", "25%", "ok"]
    )
    for text in ("lookahead", "southfor hottest", "200 µs", "budget 5 ms", "3 missed"):
        expect(page.locator("#summary")).to_contain_text(text)

    site.gateway.dead = ["south"]
    site.gateway.warn("refit", "a refit is due")
    expect(page.locator("#state")).to_have_text("Degraded")
    expect(page.locator("#warnings")).to_have_text("a refit is due")
    expect(page.locator("#sensors")).to_contain_text("deadsouth does not reply")
    expect(page.locator(".client").first).to_contain_text("stale")


def test_everything_works_from_the_keyboard(site, visit):
    page = visit(site)
    expect(page.locator("#readout")).to_contain_text("Slot 3")

    def tab_to(target):
        for _ in range(12):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.id") == target:
                return
        pytest.fail(f"Tab never reached {target}")

    tab_to("pause")
    page.keyboard.press("Enter")
    site.finish_slot()
    for _ in range(2):
        page.wait_for_event("response")
    expect(page.locator("#slot")).to_have_text("3")
    page.keyboard.press("Space")
    expect(page.locator("#slot")).to_have_text("4")

    tab_to("cursor")
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("ArrowLeft")
    expect(page.locator("#readout")).to_contain_text("polled south by age cap, no reply")
    expect(page.locator("#state")).to_have_text("Paused")
    page.keyboard.press("Escape")
    expect(page.locator("#state")).to_have_text("Live")

    tab_to("query")
    page.keyboard.type("mx\n")
    expect(page.locator("output")).to_contain_text("did you mean 'max'")
    page.locator("#query").fill("state")
    page.keyboard.press("Enter")
    expect(page.locator("output")).to_have_text(
        "north 24.0 (23.0 to 25.0) · south 25.0 (24.0 to 26.0)"
    )


@pytest.mark.parametrize(
    "options",
    [{"color_scheme": "light"}, {"color_scheme": "dark", **PHONE}],
    ids=["light desktop", "dark phone"],
)
def test_axe_finds_no_barrier_in_either_scheme(site, visit, options):
    site.gateway.dead = ["south"]
    site.gateway.warn("refit", "a refit is due")
    page = visit(site, **options)
    expect(page.locator("#state")).to_have_text("Degraded")
    red = page.evaluate("parseInt(getComputedStyle(document.body).backgroundColor.slice(4))")
    assert (red < 128) == (options["color_scheme"] == "dark")
    results = Axe().run(page)
    assert results.violations_count == 0, results.generate_report()


def test_names_stay_text_and_fit_a_phone(served, visit):
    names = [*AWKWARD_NAMES, "<img src=x onerror=console.log(1)>", "__proto__", "W" * 120]
    gateway = ScriptedGateway(dict.fromkeys(names, "max"), names)
    gateway.dead = names[-3:]
    gateway.warn("dead", names[-3])
    site = served(gateway)
    play(site, {"polls": [(name, name, 1.0) for name in names], "due": names})
    page = visit(site, **PHONE)
    expect(page.locator("#sensors th")).to_have_text(names)
    expect(page.locator(".client h3")).to_have_text(names)
    expect(page.locator("#timeline title")).to_have_text(names)
    expect(page.locator("main img, main script")).to_have_count(0)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]


def test_the_page_asks_for_the_token_and_keeps_it_over_a_reload(served, visit, token):
    page = visit(served(token_env="TEST_TOKEN"))
    field = page.get_by_label("This gateway needs its token")
    expect(field).to_be_focused()
    page.keyboard.type("wröng€\n")
    expect(page.locator("#token-problem")).to_have_text("That token is wrong.")
    page.keyboard.type(f"{token}\n")
    expect(page.locator("#state")).to_have_text("Live")
    page.reload()
    expect(page.locator("#state")).to_have_text("Live")


def test_the_page_outlives_a_restart_into_a_site_with_no_clients_or_slots(visit):
    with Served(ScriptedGateway()) as first:
        page = visit(first)
        expect(page.locator("#state")).to_have_text("Live")
    expect(page.locator("#warnings")).to_contain_text("What is shown is old")
    with Served(ScriptedGateway(clients={}), http=first.url.removeprefix("http://")):
        expect(page.locator("#no-clients")).to_be_visible()
        expect(page.locator("#state")).to_have_text("Live")


def test_with_fast_slots_answers_are_kept_only_for_a_watcher(served):
    site = served(ScriptedGateway(slot_length=0.01))
    assert site.get("/live").json()["frames"][0]["points"] == [None]
    play(site, {})
    assert site.get("/live").json()["frames"][1]["points"][0]["value"] == 21


def test_a_large_learning_site_is_summarised_and_searched(request, visit, tmp_path):
    names = [f"room{number}" for number in range(150)]
    rig = Rig(write_site(tmp_path, names=names, polls_per_slot=30))
    for slot, row in enumerate(rooms(rows=160, sensors=150).tolist()):
        for name, value in zip(names, row, strict=True):
            rig[name].value = 850.0 + slot if name == "room99" and slot > 110 else value
        rig.run()
    rig.gateway.error_ratios += [1.0, 0.6, 0.25]
    running = Served(rig.gateway).__enter__()
    request.addfinalizer(running.__exit__)
    page = visit(running)
    expect(page.locator("#learning")).to_contain_text("It knows all 150 sensors")
    expect(page.locator("#learning")).to_contain_text("now 25% of round robin's")
    expect(page.locator("#errors .value")).not_to_have_css("stroke", "none")
    expect(page.locator("#sensors-note")).to_have_text("150 ok · 1 suspect · showing 40 of 150")
    expect(page.locator("#sensors tr").first).to_contain_text(re.compile("room99.*wild"))
    expect(page.locator(".client")).to_contain_text("suspect: room99")
    page.get_by_label("Find sensors by name").fill("m14")
    expect(page.locator("#sensors tr")).to_have_count(11)
    assert Axe().run(page).violations_count == 0
    assert (
        'edgecore_sensor_suspect{kind="wild",sensor="room99"} 1'
        in running.get("/metrics").body.decode()
    )


@pytest.mark.parametrize("width", [390, 1280])
def test_an_alert_comes_first_and_a_device_shows_its_quantities_together(
    request, visit, tmp_path, width
):
    quantities = {"temperature": {"unit": "°C"}, "humidity": {"unit": "%"}}
    device = {"python": {"driver": "driver.py:read"}, "quantities": quantities}
    tables = {
        "devices.hall": device,
        "devices.loft": device,
        "clients.top": {"query": "max of *.temperature every 1", "alert": {"on": 20, "off": 19}},
        "clients.wet": {"query": "count 90.. of *.humidity every 2"},
    }
    rig = Rig(write_site(tmp_path, names=[], tables=tables))
    for row in rooms(rows=60, sensors=2).tolist():
        for name, value in zip(("hall", "loft"), row, strict=True):
            rig[name].value = {f"{name}.temperature": value + 10, f"{name}.humidity": 3 * value}
        rig.run()
    running = Served(rig.gateway).__enter__()
    request.addfinalizer(running.__exit__)
    page = visit(running, viewport={"width": width, "height": 800})
    expect(page.locator("#alerts")).to_have_text("Alert: top (max of *.temperature)")
    expect(page.locator(".client .figure")).to_have_text([re.compile("°C$"), "0"])
    expect(page.locator("#sensors th")).to_have_text(["hall", *quantities, "loft", *quantities])
    expect(page.locator("#timeline title")).to_have_text(["hall", "loft"])
    tops = [page.locator(f"#{part}").bounding_box()["y"] for part in ("alerts", "polls", "summary")]
    assert tops == sorted(tops)
    is_cut = "names => names.some(name => name.scrollWidth > name.clientWidth)"
    assert not page.locator("#sensors th").evaluate_all(is_cut)


def test_an_unknown_answer_is_called_so(tmp_path, visit):
    rig = unknowing_rig(tmp_path)
    with Served(rig.gateway) as site:
        site.get("/live")
        run_served(site, rig)
        eventually(lambda: all(site.get("/live").json()["frames"][-1]["points"]))
        page = visit(site)
        expect(page.locator(".client .figure")).to_have_text([*["unknown"] * 4, "3 values"])
        expect(page.locator("#readout")).to_contain_text("few asked: unknown")
        page.fill("#query", "sum")
        page.press("#query", "Enter")
        expect(page.locator("#one-off-answer")).to_contain_text("unknown")
        page.close()


def test_an_increase_shows_each_counter_and_its_period(tmp_path, visit):
    tables = {"clients.top": {"query": "increase of a, b every 2s"}, "sensors.a": {"unit": "kWh"}}
    rig = Rig(write_site(tmp_path, tables=tables, polls_per_slot=3, timezone="UTC"))
    for second in range(6):
        rig["a"].value = 100.0 + second
        rig.run()
    with Served(rig.gateway) as site:
        page = visit(site, timezone_id="UTC", locale="en-GB")
        expect(page.locator(".increases li")).to_have_text(["a2.00\u00a0kWh", "b0"])
        expect(page.locator(".client .spread")).to_contain_text(re.compile("00:00:02.*00:00:04"))
        page.close()


def test_only_a_lost_poll_is_marked_as_having_no_reply(request, visit, tmp_path):
    rig = Rig(write_site(tmp_path, names=["repeats", "slow", "lossy"], policy="round-robin"))
    rig["repeats"].script, rig["slow"].delay, rig["lossy"].script = [10.0, {}, {}], 1, [10.0, None]
    running = Served(rig.gateway).__enter__()
    request.addfinalizer(running.__exit__)

    async def play_slots():
        rig.run(15)
        rig["slow"].deliver()

    running.run(play_slots())
    page = visit(running)
    expect(page.locator("#timeline .poll")).to_have_count(len(rig.polls) - 1)
    expect(page.locator("#timeline .lost")).to_have_count(1)
    assert (rig["repeats"].script, rig.sensor("repeats").loss) == ([], pytest.approx(0, abs=0.005))


def test_links_and_quotas_show_their_load(tmp_path, visit):
    address = {"driver": "driver.py:read", "bus": "<b>w1", "quota": "cloud"}
    tables = {f"sensors.{name}": {"python": address} for name in "ab"}
    tables["quotas.cloud"] = {"requests": 5000, "per": "1h"}
    rig = Rig(write_site(tmp_path, names="ab", tables=tables, polls_per_slot="auto"))
    rig.run(5)
    with Served(rig.gateway) as site:
        expect(visit(site).locator("#link-rows tr")).to_have_text(
            [
                re.compile(r"bus <b>w1[1-9]\d*%a full round takes 200\sms"),
                re.compile(r"cloud0%5,000 requests in "),
            ]
        )


@pytest.mark.parametrize("query", ["each", "state"])
def test_points_are_not_averaged_even_in_one_unit(tmp_path, visit, query):
    tables = {"sensors.a": {"unit": "V"}, "sensors.b": {"unit": "V"}}
    tables["clients.top"] = {"query": f"{query} every 1"}
    rig = Rig(write_site(tmp_path, names="ab", tables=tables))
    rig.run(5)
    with Served(rig.gateway) as site:
        client = visit(site).locator(".client")
        expect(client).to_contain_text("2 values")
        expect(client.locator("svg")).to_have_count(0)


@pytest.fixture
def meters(tmp_path):
    """Fifty meters, of which the first is read in every other slot, after 20 minutes."""
    names = [f"flat{number}" for number in range(1, 51)]
    rig = Rig(write_site(tmp_path, names=names, slot="1min", polls_per_slot=25))
    for number, name in enumerate(names, 1):
        rig[name].value = 100.0 + number
    with Served(rig.gateway) as running:
        for _ in range(20):
            run_served(running, rig)
            running.get("/history?point=flat1")
        yield running


def test_the_page_opens_with_history_and_tells_readings_from_estimates(meters, visit):
    page = visit(meters)
    expect(page.locator("#past-readout")).to_contain_text("answer 150")
    expect(page.locator("#past .reading")).to_have_count(0)
    page.locator("tr[data-point=flat2]").click()
    expect(page.locator("#past-readout")).to_contain_text("estimate 102")
    rows = meters.get("/history?point=flat2").json()["rows"]
    read = sum(row[4] is not None for row in rows)
    assert 0 < read < len(rows)
    expect(page.locator("#past .reading")).to_have_count(read)
    page.get_by_label("Week").check()
    expect(page.locator("#past .reading")).to_have_count(2)  # midnight's slot ends an hour
    page.get_by_label("The point or answer to chart").select_option("point:flat7")
    expect(page.locator("#past-readout")).to_contain_text("read 107")


def test_sorting_covers_the_sensors_that_were_not_listed(meters, visit):
    page = visit(meters)
    names = page.locator("#sensors th")
    expect(names).to_have_count(40)
    expect(page.locator("#timeline title")).to_have_count(50)
    page.get_by_label("Sort the sensors").select_option("-estimate")
    expect(names).to_have_text([f"flat{number}" for number in range(50, 10, -1)])
    page.get_by_label("Sort the sensors").select_option("name")
    page.get_by_role("button", name="Show more").click()
    expect(names).to_have_text([f"flat{number}" for number in range(1, 51)])
    expect(page.locator("#more")).to_be_hidden()
