"""A headless Chromium that talks to nothing but its driver."""

import os
import shutil
import time
from contextlib import contextmanager

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.support.ui import Select

from tests.helpers.racks import until

_QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1100,900"
)


@contextmanager
def chromium(profile):
    browser, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not browser or not driver:
        pytest.skip("chromium and chromedriver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    for flag in (*_QUIET.split(), *as_root, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


class ConsolePage:
    """The console as a user works it."""

    def __init__(self, browser, address):
        self._browser = browser
        browser.get(address)
        self.wait_for("desk.turn !== null && !byId('forms').disabled")

    def text(self, selector):
        return self._browser.find_element("css selector", selector).text

    def turn(self):
        return self._browser.execute_script("return desk.turn")

    def points(self, box):
        plot = f"document.querySelector('#{box} .plot')"
        return self._browser.execute_script(f"return {plot}?.data?.flatMap(each => each.x).length ?? 0")

    def fill(self, name, text):
        box = self._browser.find_element("id", name)
        box.clear()
        box.send_keys(text)

    def choose_stage(self, name):
        Select(self._browser.find_element("id", "protocol")).select_by_value(name)

    def click(self, name, twice=False, wait=True):
        """Gives the command's outcome."""
        turn = self.turn()
        button = self._browser.find_element("id", name)
        if twice:
            ActionChains(self._browser).double_click(button).perform()
        else:
            button.click()
        if wait:
            self.wait_for(f"desk.turn > {turn} && canSend()")
        return self.text("#entries strong") if wait else ""

    def wait_for(self, condition):
        until(lambda: time.sleep(0.05) or self._browser.execute_script(f"return {condition}"))
