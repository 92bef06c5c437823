"""Telling a URL from a path, and naming it without its password."""

import os
import re

# `pathlib` leaves one slash of two. The second form lacks its scheme, but may still hold a password.
_URL = re.compile(r"(?P<scheme>[a-z][a-z0-9+.-]+:/+)(?P<rest>.*)|(?P<bare>[^/\\:]+:[^/\\].*@.*)", re.I | re.S)
_PLAIN = re.compile(r"(?P<host>[\w.:\[\]%-]*)(?P<path>(?:/[\w.-]*)*)(?P<more>.*)", re.S)


def is_url(text: str) -> bool:
    return bool(_URL.fullmatch(text)) and not os.path.lexists(text)


def concealed(text: str) -> str:
    """A URL's scheme, host and plain path, without its user, password and parameters. A path stays whole."""
    url = _URL.fullmatch(text)
    if url is None or not is_url(text):
        return text
    scheme = url["scheme"] or ""
    user, _, place = (url["bare"] or url["rest"]).rpartition("@")
    parts = _PLAIN.fullmatch(place)
    # After a slash or a question mark, the @ may be within a parameter, and what follows it a secret.
    if parts is None or re.search(r"[/?#]", user) or not re.fullmatch(r"[^:]*(:\d+)?|\[.*", parts["host"]):
        return f"{scheme}..."
    path = parts["path"] if parts["more"][:1] in ("", "?") else parts["path"].rpartition("/")[0] + "/..."
    return scheme + parts["host"] + path
