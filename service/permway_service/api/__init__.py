"""The HTTP API: its routes, and the authentication, paging and error handling that they share."""
