import pytest

from tests.support.servers import PATIENCE_SECONDS


@pytest.fixture
def page(browser):
    """Fails on any alert, script error, breach of the content policy, or request to another host."""
    context, trouble = browser.new_context(), []
    context.set_default_timeout(1000 * PATIENCE_SECONDS)
    page = context.new_page()
    page.on(
        "console",
        lambda message: (
            message.type == "error"
            and "status of 4" not in message.text
            and trouble.append(message.text)
        ),
    )
    page.on("pageerror", lambda error: trouble.append(error))
    page.on(
        "dialog",
        lambda dialog: (
            dialog.type == "confirm" or trouble.append(dialog.message),
            dialog.accept(),
        ),
    )
    page.on(
        "request",
        lambda request: (
            request.url.startswith(("http://127.0.0.1:", "data:", "blob:"))
            or trouble.append(request.url)
        ),
    )
    yield page
    context.close()
    assert trouble == []
