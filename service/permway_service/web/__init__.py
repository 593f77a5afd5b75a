"""The dashboard. Its pages are made on the server from Jinja templates, with one small script."""
