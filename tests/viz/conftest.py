import pytest


@pytest.fixture(scope="module")
def tab(browser):
    """One tab for all tests of a file, since each new one starts a process.

    `tab.errors` lists console errors, and requests that would leave the disk. Those are stopped unsent,
    but for those to a test's own `tab.servers`.
    """
    context = browser.new_context()
    tab = context.new_page()
    tab.set_default_timeout(60_000)
    tab.errors = errors = []
    tab.servers = []

    def remote(url):
        return not url.startswith(("file:", "data:", "blob:", *tab.servers))

    context.route(remote, lambda route: route.abort())
    tab.on("request", lambda request: remote(request.url) and errors.append(f"requested {request.url}"))
    tab.on("console", lambda message: message.type == "error" and errors.append(message.text))
    tab.on("pageerror", lambda error: errors.append(str(error)))
    yield tab
    context.close()


@pytest.fixture
def page(tab):
    """The tab, blank and of a laptop's size. An error in it fails the test."""
    tab.errors.clear()
    tab.set_viewport_size({"width": 1280, "height": 900})
    yield tab
    tab.goto("about:blank")
    assert tab.errors == []
