"""The pages in Chromium."""

import shutil
from urllib.parse import urlencode, urlsplit

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from cdnas.labels import LABELS
from tests.kafka.fixtures import wait_until
from tests.support import unavailable
from tests.web.fixtures import ASK_TWO, SECRET, Client
from tests.web.stand_in import jpeg

PHONE = {"viewport": {"width": 360, "height": 640}, "is_mobile": True, "has_touch": True}
EVENT = "Storm <img src=x> / 1"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        except Error as error:
            unavailable(f"Chromium cannot start: {str(error).splitlines()[0]}")
        yield chromium
        chromium.close()


@pytest.fixture
def tab(browser):
    """Opens a page in a new profile. A script error, a policy violation or an outside request fails the test."""
    faults, contexts = [], []

    def open_page(url, **device):
        contexts.append(browser.new_context(**device))
        page = contexts[-1].new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda each: urlsplit(each.url).hostname not in ("127.0.0.1", None) and faults.append(each))
        page.goto(url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


def join(tab, link, name):
    page = tab(link, **PHONE)
    page.get_by_label("Your first name").fill(name)
    page.get_by_role("button", name="Start").tap()
    return page


def settled(page, progress):
    expect(page.locator("#progress")).to_contain_text(progress)
    expect(page.locator("main")).to_have_attribute("aria-busy", "false")


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


@pytest.fixture(params=["serve", "kafka"])
def site(request, cli):
    """Its address and an operator's token. On Kafka, the networks are the real ones."""
    overrides = [*ASK_TWO, SECRET, "filters.min_relevance=0", "filters.reposts=false"]
    if request.param == "serve":
        url = request.getfixturevalue("serve")(*overrides).url
    else:
        pipeline = request.getfixturevalue("pipeline")
        pipeline.configure(*overrides)
        url = pipeline.start_worker().wait_ready().url
    return url, cli("access", "token", "--right", "operate", "--set", SECRET).out.strip()


def test_upload_label_and_watch_the_console(site, tab):
    url, token = site
    console = tab(url)
    console.get_by_label("Paste your access token").fill(token)
    console.get_by_role("button", name="Sign in").click()
    console.get_by_label("Name the disaster").fill(EVENT)
    console.get_by_role("button", name="Open console").click()
    expect(console.locator("h1")).to_have_text(f"{EVENT} Live")
    files = {"<b>a.jpg": jpeg(seed=1), "b.jpg": jpeg(seed=2), "cut.jpg": jpeg(side=200)[:2000], "page.jpg": b"<html>"}
    uploads = [{"name": name, "mimeType": "image/jpeg", "buffer": data} for name, data in files.items()]
    console.locator("#files").set_input_files(uploads)
    expect(console.locator("#upload")).to_contain_text("page.jpg: the file is an HTML page")
    expect(console.locator("#refusals")).to_contain_text("cut off")
    console.get_by_role("button", name="Invite volunteers").click()
    console.get_by_role("button", name="Make link").click()
    expect(console.locator("#link")).to_be_visible()
    link = console.locator("#link").input_value()
    console.keyboard.press("Escape")
    console.get_by_role("button", name="All 3").click()
    console.locator(".photo", has_text="<b>a-").click()
    expect(console.locator("#detail-why")).to_contain_text("from the networks alone")
    before = console.locator("#verdict").inner_text()
    chosen = "Severe" if before.startswith("Mild") else "Mild"

    for name in ("Ana", "<i>Bo"):
        phone = join(tab, link, name)
        for done in range(2):
            settled(phone, f"{done} answered · {2 - done} waiting")
            assert fits(phone)
            phone.get_by_role("button", name=chosen).tap()
        expect(phone.get_by_text("All caught up")).to_be_visible()

    expect(console.locator("#detail-why")).to_contain_text("the networks and 2 votes")
    expect(console.locator("#detail-why tr", has_text="<i>Bo")).to_contain_text(chosen)
    assert console.locator("#verdict").inner_text().partition("·")[0] != before.partition("·")[0]
    console.locator("#correct").get_by_role("button", name=chosen).click()
    expect(console.locator("#verdict")).to_contain_text(f"{chosen} 100%")
    expect(console.locator("#people")).to_contain_text("Ana-")
    operator = Client(url, {"Authorization": f"Bearer {token}"})
    assert operator.post("/api/settings", {"changes": {"window.size": 7}}).status == 202
    wait_until(lambda: operator.read("status", EVENT).json()["settings"]["window.size"] == 7, "the new setting")


def test_practice_keys_blur_undo_and_a_lost_connection(serve, tab, tmp_path):
    for seed in range(10):
        (tmp_path / "gold/mild").mkdir(parents=True, exist_ok=True)
        (tmp_path / f"gold/mild/{seed}.jpg").write_bytes(jpeg("mild", seed))
    server = serve(*ASK_TWO, f"gold.questions={tmp_path / 'gold'}")
    (name,) = server.upload(1)
    page = join(tab, f"{server.url}/label", "Ana")
    for done in range(10):
        settled(page, f"{10 - done} to go")
        page.keyboard.press("2" if done else "3")
        expect(page.locator("#feedback")).to_contain_text("Right: “Mild”" if done else "The right answer is “Mild”")
        page.keyboard.press("Enter")
    settled(page, "0 answered · 1 waiting")
    page.keyboard.press("b")
    page.reload()
    expect(page.locator("#photo")).to_have_class("blurred")
    page.keyboard.press("s")
    expect(page.locator("#photo")).not_to_have_class("blurred")
    page.keyboard.press("1")
    settled(page, "1 answered")
    page.keyboard.press("u")
    expect(page.locator("#message")).to_contain_text("taken back")
    assert server.results()[name]["votes"] == 0
    page.context.set_offline(True)
    page.keyboard.press("3")
    expect(page.locator("#message")).to_contain_text("no connection")
    page.context.set_offline(False)
    expect(page.get_by_text("All caught up")).to_be_visible()
    assert server.results()[name]["explanation"]["votes"] == {"severe": 1}


def test_the_map_dropped_photos_and_tiles(serve, tab):
    server = serve("crowd.beta=0", "web.tiles=http://127.0.0.1:9/{z}/{x}/{y}.png")
    for level, lon in zip(LABELS, (179.99, -179.99, 179.98), strict=True):
        server.upload(1, level, prefix=level, lat=-16.8, lon=lon)
    page, tiles = tab(server.url, **PHONE), []
    page.route("**/*.png", lambda route: (tiles.append(route.request.url), route.fulfill(body=jpeg())))
    page.goto(f"{server.url}/console?{urlencode({'event': 'flood'})}")
    expect(page.locator("#map circle")).to_have_count(3)
    x = {level: float(page.locator(f"#map circle.{level}").get_attribute("cx")) for level in LABELS}
    assert x["severe"] + 30 < x["none"] < x["mild"] - 30 and fits(page)
    page.evaluate(
        """(bytes) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([new Uint8Array(bytes)], "dropped.jpg"));
            dispatchEvent(new DragEvent("drop", { dataTransfer }));
        }""",
        list(jpeg(seed=9)),
    )
    expect(page.locator(".photo").first).to_contain_text("dropped-")
    page.locator("#map circle.mild").click()
    expect(page.locator("#detail-title")).to_have_text("mild0")
    assert tiles
