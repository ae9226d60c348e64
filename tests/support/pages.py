"""The status page on a loopback port, and a browser to open it in."""

import asyncio
import contextlib
import threading

from monitor.site.web import WebSettings
from monitor.web.server import address, listen, serve_on
from tests.support.reference import binary

DESKTOP, PHONE = 1280, 375

# Chromium is to talk to the page under test and to nothing else.
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-gpu",
]


@contextlib.contextmanager
def served(state, read_only=False, **settings):
    """Yields the page's address."""
    settings = WebSettings(port=0, **settings)
    listener, loop = listen(settings), asyncio.new_event_loop()
    url, task = address(listener), loop.create_task(serve_on(listener, state, settings, read_only=read_only))
    thread = threading.Thread(target=loop.run_until_complete, args=(asyncio.wait([task]),))
    thread.start()
    try:
        yield url
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    program = binary("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET, timeout=180_000)
        try:
            yield browser
        finally:
            browser.close()


@contextlib.contextmanager
def opened(browser, url, width, unfold=True, charts=False, **options):
    """Yields the page, and a list that gathers whatever goes wrong in it.

    With `unfold`, every fixed figure is shown and loaded. Plotly takes long to start, so it runs only with `charts`.
    """
    page = browser.new_page(viewport={"width": width, "height": 800}, **options)
    if not charts:
        page.route("**/explore.js", lambda route: route.fulfill(content_type="text/javascript", body=""))
    page.set_default_timeout(180_000)
    troubles = []
    page.on("console", lambda message: message.type in ("error", "warning") and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    # The browser itself aborts what is still on its way when the page moves on.
    page.on("requestfailed", lambda asked: "ABORTED" in asked.failure or troubles.append(f"failed: {asked.url[:200]}"))
    own = (url.split("?")[0], "data:", "blob:")
    page.on("request", lambda request: request.url.startswith(own) or troubles.append(f"outside: {request.url}"))
    try:
        page.goto(url)
        if unfold:
            page.eval_on_selector_all("details:not(#compare)", "all => all.forEach(fold => { fold.open = true; })")
            load_figures(page)
        yield page, troubles
    finally:
        page.close()


def load_figures(page, selector="img"):
    """As scrolling down to them would. It raises if one cannot be shown."""
    load = "images => Promise.all(images.map(image => { image.loading = 'eager'; return image.decode(); }))"
    page.eval_on_selector_all(selector, load)
