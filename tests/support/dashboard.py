"""Using the dashboard in a browser."""

HOSTILE = "<script>alert(1)</script>"


def press(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).first.click()


def upload(page, name, text):
    press(page, "Upload", "link")
    page.wait_for_load_state()
    page.set_input_files(
        "[type=file]",
        {"name": name, "mimeType": "text/csv", "buffer": text.encode()},
    )
