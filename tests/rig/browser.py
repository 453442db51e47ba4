"""Headless Chromium, with a note of every error and of every outside request."""

import contextlib

from playwright.sync_api import TimeoutError as BrowserTimeout
from playwright.sync_api import sync_playwright

from tests.rig.programs import need

DESKTOP, PHONE = {"width": 1280, "height": 860}, {"width": 390, "height": 740}


@contextlib.contextmanager
def open_page(url, size=DESKTOP, **options):
    """The browser is in Tokyo, so a page that shows the viewer's time and not the site's fails."""
    flags = ["--disable-background-networking", "--no-proxy-server", "--disable-gpu"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=flags)
        page = browser.new_page(viewport=size, timezone_id="Asia/Tokyo", **options)
        page.complaints = complaints = []

        def guard(route):
            if route.request.url.startswith(url):
                route.continue_()
            else:
                complaints.append(f"outside request: {route.request.url}")
                route.abort()

        page.route("**/*", guard)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
        page.goto(url)
        yield page
        browser.close()


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")


def gap(page, upper, lower):
    """Pixels from one element down to another, taken at one instant: the page may be scrolling."""
    boxes = "pair => pair.map(it => document.querySelector(it).getBoundingClientRect().toJSON())"
    above, below = page.evaluate(boxes, [upper, lower])
    return below["top"] - above["bottom"]


def swipe_scrolls(page, selector):
    """A finger goes up the element, in a page that was opened with `has_touch`."""
    page.locator(selector).evaluate("it => it.scrollIntoView({block: 'end'})")
    before, box = page.evaluate("scrollY"), page.locator(selector).bounding_box()
    touch, x, y = (
        page.context.new_cdp_session(page),
        box["width"] / 2,
        box["y"] + box["height"] - 70,
    )
    for step, kind in enumerate(["touchStart", *["touchMove"] * 8, "touchEnd"]):
        points = [{"x": x - 4 * step, "y": y - 15 * step}] * (kind != "touchEnd")
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    with contextlib.suppress(BrowserTimeout):
        page.wait_for_function(f"scrollY > {before + 30}")
    return page.evaluate("scrollY") > before + 30
