import shutil

import pytest

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. It lives no longer than one file's tests, as Playwright holds an event loop."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("there is no chromium on PATH; install it to test the pages")
    api = pytest.importorskip("playwright.sync_api", reason="install playwright to test the pages")
    with api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=QUIET)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A page that fails its test on a console error, or on a request that would leave the disk.

    `page.errors` lists both so far. Such requests are stopped before they are sent.
    """
    context = browser.new_context(viewport={"width": 1280, "height": 900})
    page = context.new_page()
    page.set_default_timeout(60_000)
    page.errors = errors = []

    def remote(url):
        return not url.startswith(("file:", "data:", "blob:"))

    context.route(remote, lambda route: route.abort())
    page.on("request", lambda request: remote(request.url) and errors.append(f"requested {request.url}"))
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    yield page
    context.close()
    assert errors == []
