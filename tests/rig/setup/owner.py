"""An owner at the set-up's pages, who types no entity id and no TOML.

With SCREENSHOTS naming a folder, each step is pictured there at both widths and in both themes.
"""

import os
import re
from pathlib import Path

from playwright.sync_api import expect

from tests.rig.browser import DESKTOP, PHONE, overflows

expect.set_options(timeout=60_000)


class Owner:
    def __init__(self, page):
        self.page = page
        page.set_default_timeout(60_000)

    def tap(self, name):
        self.page.get_by_role("button", name=name, exact=True).first.click()

    def choose(self, name):
        self.page.get_by_role("radio", name=name).click()

    def type(self, label, text, index=0):
        self.page.get_by_label(re.compile(f"^{label}")).nth(index).fill(str(text))

    def sees(self, text, within_s=60):
        expect(self.page.get_by_text(text).first).to_be_visible(timeout=1000 * within_s)

    def reading(self, role):
        return self.page.locator(f"[data-role={role}]")

    def look(self, name):
        page, size = self.page, self.page.viewport_size
        assert not overflows(page), name
        if folder := os.environ.get("SCREENSHOTS"):
            page.evaluate(
                "document.querySelector('.onward')?.style.setProperty('position', 'static')"
            )
            # After a resize Chromium scrolls back to the focus, even in the middle of a tap.
            page.evaluate("document.activeElement.blur()")
            for theme in ("dark", "light"):
                for viewport in (DESKTOP, PHONE):
                    page.emulate_media(color_scheme=theme)
                    page.set_viewport_size(viewport)
                    page.wait_for_timeout(300)
                    path = Path(folder, f"{name}-{viewport['width']}-{theme}.png")
                    page.screenshot(path=path, full_page=True)
            page.set_viewport_size(size)

    def connect_home_assistant(self, url, token):
        self.choose("Home Assistant")
        self.type("Address", url)
        self.type("Access token", token)
        self.look("1-login")
        self.tap("Connect")

    def accept_readings(self):
        for role in ("soc", "power", "grid", "solar"):
            expect(self.reading(role).locator("output")).to_contain_text(re.compile("%|kW"))
        expect(self.page.locator(".doubt")).to_have_count(0)
        self.look("1-readings")
        self.tap("Continue")

    def describe_battery(self, expects):
        self.sees(expects)
        self.type("Capacity", 13.5)
        self.type("Power", 5)
        self.type("Export limit", 5)
        self.look("2-battery")
        self.tap("Continue")

    def describe_wholesale_tariff(self):
        self.page.get_by_label("Region").select_option("New South Wales and the ACT")
        self.choose("five-minute wholesale")
        self.page.get_by_label("Network tariff").select_option("An evening peak")
        self.type("Market price times", 1.15)
        self.type("Plus", 8)
        self.type("Plus", 38, 1)
        self.sees("Import: 19.5 to 49.5 c/kWh")
        self.look("3-tariff")
        self.tap("Continue")

    def await_savings(self):
        expect(self.page.get_by_role("progressbar")).to_be_visible()
        self.look("4-progress")
        expect(self.page.get_by_role("progressbar")).to_be_hidden(timeout=900_000)
        assert "than the inverter would save" in self.page.locator("main").inner_text()
        self.look("4-savings")
        shown = self.page.locator("main section").first.inner_text()
        self.tap("Continue")
        return shown

    def start_shadow_mode(self):
        self.sees("13.5 kWh, 5 kW")
        self.look("5-summary")
        self.tap("Start shadow mode")
        self.sees("Shadow mode has begun")

    def test_and_go_live(self):
        self.look("5-shadow")
        self.page.get_by_role("link", name="Going live").click()
        self.page.get_by_label("I am ready").check()
        self.tap("Start the test")
        self.sees("Asked")
        self.look("6-testing")
        outcome = self.page.locator(".good, .wrong:not(:empty)")
        expect(outcome).to_be_visible(timeout=300_000)
        assert outcome.inner_text() == "Your battery did as it was told."
        self.look("6-passed")
        self.tap("Go live")
        self.sees("It is live")
