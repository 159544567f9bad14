"""`tcmctl report`, as Chromium shows it."""

import json
import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By

from harness import BUILD, wait_until

MARKUP = "</script><img src=x>"
QUIET = ("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update",
         "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND")


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in QUIET + (("--no-sandbox",) if os.geteuid() == 0 else ()):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options) as driver:
        yield driver


def grow(hog, step_count):
    for _ in range(step_count):
        print(file=hog.stdin, flush=True)
        assert hog.stdout.readline() == "done\n"


@pytest.fixture
def hog(host):
    """A process of 128 MiB. It is named by the markup, and so is one of its functions."""
    program = host.directory / "hog"
    # objcopy splits its option at the first '=', so the one in the name goes in afterwards.
    stand_in = MARKUP.replace("=", "_")
    host.run("objcopy", "--strip-debug", f"--redefine-sym=to_be_renamed={stand_in}",
             BUILD / "tests/e2e/report/hog", program, preload=False)
    program.write_bytes(program.read_bytes().replace(stand_in.encode(), MARKUP.encode()))
    process = host.spawn(program)
    grow(process, 4)
    return process


class Page:
    def __init__(self, browser, host, *target):
        self.browser, self.path = browser, host.directory / "report.html"
        self.result = host.json("report", *target, "-o", self.path)
        browser.get("about:blank")
        for log in "browser", "performance":
            browser.get_log(log)
        self.resize(1200)
        browser.get(self.path.as_uri())

    def resize(self, width):
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False})

    def find(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def text(self, selector):
        return " ".join(each.get_attribute("textContent") for each in self.find(selector))

    def frames(self, selector=".frame"):
        return {each.get_attribute("textContent"): each for each in self.find(selector)}

    def check(self, *sections):
        """It has those sections, has asked for nothing, and fits a narrow screen."""
        assert [each.get_attribute("id") for each in self.find("section")][0] == "verdict"
        assert {each.get_attribute("id") for each in self.find("section")} >= set(sections)
        assert self.text(".headline") == self.result["verdict"]
        assert self.find("img") == [] and len(self.find("script")) == 2
        assert not re.search(r"undefined|NaN|\[object|\bnull\b", self.text("header, section"))
        self.resize(360)
        assert self.browser.execute_script("return document.documentElement.scrollWidth") <= 360
        assert self.browser.get_log("browser") == []
        messages = [json.loads(entry["message"])["message"]
                    for entry in self.browser.get_log("performance")]
        assert [message["params"]["request"]["url"] for message in messages
                if message["method"] == "Network.requestWillBeSent"] == [self.path.as_uri()]


def test_an_incident(browser, host, tcmd, hog):
    host.wait_for(hog.pid)
    grow(hog, 1)
    wait_until(lambda: len(host.stats(hog.pid)["history"]["in_use_floors"]) > 2, "some history")
    host.tcmctl("set", hog.pid, "hard_limit_bytes=300M")
    hog.kill()
    (incident,) = wait_until(lambda: host.json("incidents")["incidents"], "an incident")

    page = Page(browser, host, "--incident", incident["id"])
    assert page.text("h1") == f"{MARKUP[:15]}, pid {hog.pid}"
    assert len(page.find(".chart polygon")) == 5 and page.text(".limit-label") == "Limit 300 MiB"
    assert "hard_limit_bytes: 0 -> 300M" in page.text(".chart .event")

    frames = page.frames()
    whole = frames["all"].size["width"]
    assert frames["cache_session"].size["width"] / whole == pytest.approx(20 / 32, abs=0.2)
    frames[MARKUP].click()
    zoomed = page.frames()
    assert zoomed[MARKUP].size["width"] == whole and "cache_session" not in zoomed
    page.find("#zoom-out")[0].click()
    assert page.frames().keys() == frames.keys()

    (search,) = page.find("input")
    search.send_keys("SESSION")
    assert list(page.frames(".match")) == ["cache_session"]
    assert 42 < float(re.search(r"([\d.]+)%", page.text("#matched"))[1]) < 83
    search.send_keys("x")
    assert page.frames(".match") == {} and page.text("#matched") == "No match"
    page.check("memory", "profile", "events", "size_classes", "tunables")


def test_a_living_process_and_the_host(browser, host, tcmd, hog):
    host.wait_for(hog.pid)
    host.tcmctl("set", hog.pid, "huge_pages=off")
    page = Page(browser, host, hog.pid)
    assert MARKUP in page.frames() and "Leak?" in page.text("#verdict")
    assert re.search(r"huge_pages *off *operator", page.text("#tunables"))
    page.check("memory", "profile", "size_classes")

    page = Page(browser, host)
    assert "1 process is on libtcm" in page.text("#verdict")
    assert MARKUP[:15] in page.text("#processes") and MARKUP[:15] in page.text("#events")
    page.check("memory")


def test_a_core_and_a_process_with_no_tcmd(browser, host, hog):
    host.run("gcore", hog.pid, cwd=host.directory, preload=False)
    for target, words in ((host.directory / f"core.{hog.pid}", "From a core dump"),
                          (hog.pid, "cannot reach tcmd")):
        page = Page(browser, host, target)
        assert words in page.text("header, #verdict")
        assert {MARKUP, "cache_session", "load_index"} <= set(page.frames())
        page.check("memory", "profile", "size_classes", "tunables")


def test_it_follows_the_readers_choice_of_light_or_dark(browser, host, tcmd):
    page = Page(browser, host)
    colours = set()
    for scheme in "dark", "light":
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})
        colours.add(page.find("body")[0].value_of_css_property("background-color"))
    assert len(colours) == 2
    page.check("memory")


@pytest.mark.parametrize("arguments, status, message", [
    ("", 2, "-o report.html"),
    ("1 --incident 1 -o r.html", 2, "only one"),
    ("--incident 7 -o r.html", 1, "7"),
    ("-o no/such/r.html", 1, "cannot write no/such/r.html"),
])
def test_a_failure_leaves_no_file(host, tcmd, arguments, status, message):
    result = host.tcmctl("report", *arguments.split(), cwd=host.directory, status=status)
    assert message in result.stderr and not (host.directory / "r.html").exists()


def test_the_page_can_go_to_stdout(host, tcmd):
    assert re.fullmatch(r"<!DOCTYPE html>.*</script>\n", host.tcmctl("report", "-o", "-").stdout,
                        re.S)
