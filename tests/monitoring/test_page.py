"""The status page, in headless Chromium."""
import json
import os
import shutil
import signal

import pytest

from harness import skip, wait_until

HOSTILE = "<img src=x onerror=document.title=1>"


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromedriver"):
        skip("there is no chromedriver")
    from selenium import webdriver
    from selenium.webdriver.chrome.service import Service

    options = webdriver.ChromeOptions()
    for flag in [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "disable-dev-shm-usage",
        "hide-scrollbars",
        *(["no-sandbox"] if os.geteuid() == 0 else []),
    ]:
        options.add_argument("--" + flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    driver = webdriver.Chrome(service=Service(shutil.which("chromedriver")), options=options)
    yield driver
    driver.quit()


def visit(browser, gateway, width=1200, scheme="light"):
    browser.get("about:blank")
    browser.get_log("browser")
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride",
        {"width": width, "height": 1100, "deviceScaleFactor": 1, "mobile": width < 500},
    )
    browser.execute_cdp_cmd(
        "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    )
    browser.get(f"http://{gateway.address}/")


def wait_for_text(browser, selector, text):
    wait_until(
        lambda: text in browser.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)
    )


@pytest.mark.parametrize("width, scheme, background", [(1200, "light", 243), (1200, "dark", 14), (390, "light", 243)])
def test_the_page_shows_the_demo_and_asks_nothing_of_anyone_else(browser, demo, width, scheme, background):
    gateway = demo()
    visit(browser, gateway, width, scheme)
    for selector, text in [
        ("#summary", "cabin: "),
        ("#summary", "frames dropped a second"),
        ("#diagram", "car-to-tunnel"),
        ("#load", "cabin: 100%"),
        ("#latency", "urgent"),
        ("#drops", "expired"),
        ("#rules", "no diagnostics"),
        ("#ids", "Gear Drive"),
    ]:
        wait_for_text(browser, selector, text)
    wait_until(
        lambda: browser.execute_script(
            "return document.querySelectorAll('#ids mark').length && document.querySelectorAll('path.live').length == 4"
        )
    )
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    assert browser.execute_script("return getComputedStyle(document.body).backgroundColor").startswith(
        f"rgb({background},"
    )
    assert browser.execute_script(
        "return performance.getEntriesByType('resource').every((entry) => entry.name.startsWith(location.origin))"
    )
    assert browser.get_log("browser") == []
    if folder := os.environ.get("CANROUTE_SCREENSHOTS"):
        wait_until(
            lambda: browser.execute_script("return performance.now()")
            > int(os.environ.get("CANROUTE_SCREENSHOT_MS", 0)),
            90,
        )
        browser.save_screenshot(f"{folder}/{scheme}-{width}.png")
    browser.find_element("xpath", "//button[text()='cabin']").click()
    wait_for_text(browser, "#ids", "0x1B0")


def test_names_stay_text_and_a_token_opens_the_frames(browser, start, tmp_path):
    (tmp_path / "token").write_text("0123456789")
    (tmp_path / "x.dbc").write_text(f'BO_ 256 M: 1 X\n SG_ S : 0|8@1+ (1,0) [0|0] "" X\nVAL_ 256 S 0 "{HOSTILE}";')
    visit(
        browser,
        start(
            f"ports: {{p: {{type: simulated, dbc: x.dbc, nodes: [{{frame: 100#00, every: 10ms}}]}}}}\n"
            f"routes: [{{name: '{HOSTILE}', from: p, to: [], rules: [name: '{HOSTILE}']}}]",
            monitor=", token_file: token",
        ),
    )
    wait_for_text(browser, "#ids", "need the monitor's token")
    browser.find_element("id", "token").send_keys("0123456789\n")
    for selector in ["#diagram", "#rules", "#ids"]:
        wait_for_text(browser, selector, HOSTILE)
    assert browser.title == "canroute" and browser.find_elements("tag name", "img") == []


def test_the_page_says_when_the_gateway_stops_answering_and_recovers(browser, start):
    gateway = start("ports: {p: {type: serial, device: missing}}")
    visit(browser, gateway)
    wait_for_text(browser, "#summary", "p: down")
    gateway.freeze()
    wait_for_text(browser, "#alarm", "does not answer")
    gateway.process.send_signal(signal.SIGCONT)
    wait_for_text(browser, "#summary", "p: down")
    assert not browser.find_element("id", "alarm").is_displayed()


def test_the_headline_follows_load_deadlines_and_reloads(browser, start):
    text = """ports:
  a: {type: simulated, nodes: [{frame: 100#00, every: 20ms}]}
  b: {type: simulated, bitrate: 125k, nodes: [%s]}
routes: [{name: r, from: a, to: %s, rules: [deadline: %s], enabled: %s}]"""
    gateway = start(text % ("", "b", "1h", "false"))
    visit(browser, gateway)
    wait_for_text(browser, "#summary", "All ports healthy")
    wait_for_text(browser, "#diagram", "switched off")
    assert not gateway.reload(text % ("", HOSTILE.replace(" ", "_"), "1h", "true"))
    wait_for_text(browser, "#reload", "<img_src")
    assert gateway.reload(text % ("{frame: 700#0000000000000000, every: 1ms}", "b", "1h", "false"))
    wait_for_text(browser, "#summary", "% load")
    assert gateway.reload(text % ("", "b", "1us", "true"))
    wait_for_text(browser, "#summary", "deadlines missed a second")


def test_the_plots_hold_the_time_before_the_page_was_opened(browser, demo):
    gateway = demo()
    wait_until(lambda: len(json.loads(gateway.get("/api/history")[1])["samples"]) >= 4)
    visit(browser, gateway)
    wait_for_text(browser, "#load", "cabin")
    assert browser.execute_script("return document.querySelector('#load polyline').points.length") > 4
