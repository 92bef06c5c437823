"""Telling a URL from a path, and naming it without its secrets."""

import os
import re

# `pathlib` leaves one slash of two. The second form lacks its scheme, but may still hold a password.
_URL = re.compile(r"(?P<scheme>[a-z][a-z0-9+.-]+:/+)(?P<rest>.*)|(?P<bare>[^/\\:]+:[^/\\].*@.*)", re.I | re.S)
_HOST = re.compile(r"(?P<host>[\w.:\[\]%-]*)(?P<more>.*)", re.S)


def is_url(text: str) -> bool:
    return bool(_URL.fullmatch(text)) and not os.path.lexists(text)


def concealed(text: str) -> str:
    """A URL's scheme and host, as any part of the rest may be a secret. A path on disk stays whole."""
    url = _URL.fullmatch(text)
    if url is None or not is_url(text):
        return text
    scheme = url["scheme"] or ""
    user, _, place = (url["bare"] or url["rest"]).rpartition("@")
    parts = _HOST.fullmatch(place)
    # After a slash or a question mark, the @ may be within a parameter, and what follows it a secret.
    if parts is None or re.search(r"[/?#]", user) or not re.fullmatch(r"[^:]*(:\d+)?|\[.*", parts["host"]):
        return f"{scheme}..."
    return scheme + parts["host"] + ("/..." if parts["more"].strip("/") else "")
