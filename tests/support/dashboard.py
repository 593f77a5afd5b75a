"""Steps that the browser tests take on the dashboard. *page* is Playwright's."""

HOSTILE = "<script>alert(1)</script>"  # text that a page must show, and never run


def press(page, name, role="button"):
    """Click the first button, or other control, that has exactly this name."""
    page.get_by_role(role, name=name, exact=True).first.click()


def upload(page, name, text):
    """Open the upload page, and choose a CSV file with this name and text, for a preview."""
    press(page, "Upload", role="link")
    page.wait_for_load_state()
    file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    page.set_input_files("[type=file]", file)
