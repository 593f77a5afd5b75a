import pytest

from tests.support.servers import PATIENCE_SECONDS

LOCAL_ADDRESSES = ("http://127.0.0.1:", "data:", "blob:")


@pytest.fixture
def page(browser):
    """A browser page that agrees to every confirmation.

    The test fails on any alert, script error, breach of the content policy, or request to another
    host.
    """
    trouble = []

    def check_console_message(message):
        is_refusal = "status of 4" in message.text  # the tests provoke these on purpose
        if message.type == "error" and not is_refusal:
            trouble.append(message.text)

    def accept_dialog(dialog):
        if dialog.type != "confirm":
            trouble.append(dialog.message)
        dialog.accept()

    def check_request(request):
        if not request.url.startswith(LOCAL_ADDRESSES):
            trouble.append(request.url)

    context = browser.new_context()
    context.set_default_timeout(1000 * PATIENCE_SECONDS)
    page = context.new_page()
    page.on("console", check_console_message)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", accept_dialog)
    page.on("request", check_request)
    yield page
    context.close()
    assert trouble == []
