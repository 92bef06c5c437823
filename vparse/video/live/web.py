"""All that is fetched over HTTP. FFmpeg's own client cannot be told where a password may go."""

import logging
import os
import re
import threading
from collections.abc import Generator
from contextlib import closing
from urllib.request import getproxies, proxy_bypass

import httpx

from vparse.errors import InputError
from vparse.video.live.address import Address, HopelessError, untrusted

THREAD = "vparse-source"  # the name of the threads that read live sources
MAX_BYTES = 2**28  # of a picture, a playlist or a segment
_CHALLENGE = re.compile(r'[\w-]+(?:[\s,]+[\w-]+\s*=\s*(?:"(?:\\.|[^"\\])*"|[^\s,]*))*')  # RFC 9110, 11.6.1
_DIGESTS = (
    r"algorithm\W+SHA-(256|512)(?!-256)",
    r"algorithm\W+MD5",
    r"^(?!.*algorithm)",
)  # the strongest first

# httpx logs every URL, and a path or a query may hold a secret.
logging.getLogger("httpx").addFilter(lambda _: threading.current_thread().name != THREAD)


class _Login(httpx.Auth):
    """Answers the strongest challenge that a server offers, once."""

    def __init__(self, user: str, password: str) -> None:
        self._basic, self._digest = httpx.BasicAuth(user, password), httpx.DigestAuth(user, password)
        self._chosen: httpx.Auth | None = None

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        flow = (self._chosen or self._digest).auth_flow(request)  # Digest sends nothing before a challenge
        response = yield next(flow)
        if response.status_code != 401 or self._chosen is self._basic:
            return
        offers = _CHALLENGE.findall(response.headers.get("WWW-Authenticate", ""))
        digests = [offer for offer in offers if offer.lower().startswith("digest ")]
        if known := [offer for kind in _DIGESTS for offer in digests if re.search(kind, offer, re.I)]:
            self._chosen, response.headers["WWW-Authenticate"] = self._digest, known[0]
            yield flow.send(response)
        elif not (digests or self._chosen) and any(offer.lower().startswith("basic") for offer in offers):
            self._chosen = self._basic
            yield from self._basic.auth_flow(request)


class Web(httpx.Client):
    """The client of one connection to a source."""

    def __init__(self, address: Address, timeout: float) -> None:
        # Cameras close connections that they have promised to keep, and ranges count uncompressed bytes.
        headers = {"Connection": "close", "Accept-Encoding": "identity"}
        url = httpx.URL(address.target)
        # httpx would also heed ALL_PROXY, and fail on the usual socks:// in it.
        proxy = None if proxy_bypass(url.netloc.decode()) else getproxies().get(url.scheme)
        proxy = proxy if not proxy or "://" in proxy else f"http://{proxy}"
        context = address.tls_context()
        super().__init__(verify=context, timeout=timeout, headers=headers, proxy=proxy, trust_env=False)
        self.url, self._scheme = str(url.copy_with(userinfo=b"")), url.scheme
        # `netloc` leaves out a usual port, so the password may also go from port 80 to https on 443.
        origins = [(scheme, url.netloc) for scheme in ("http", "https") if url.userinfo]
        self._logins = {origin: _Login(url.username, url.password) for origin in origins}

    def open(self, url: str, span: str | None = None) -> httpx.Response:
        """The answer after all redirects, yet to be read. `span` is a range of bytes, such as "0-99"."""
        request = self.build_request("GET", url, headers={"Range": f"bytes={span}"} if span else None)
        for _ in range(self.max_redirects):
            response = self._send(request)
            if response.is_success:
                return response
            response.close()
            request = response.next_request or response.raise_for_status().request
            request.headers.pop("Authorization", None)
        raise InputError("it redirects without end")

    def fetch(self, url: str, byterange: str | None = None) -> tuple[bytes, str]:
        """The content, and its address after redirects. `byterange` is as in HLS: "LENGTH@OFFSET"."""
        length, first, *_ = map(int, f"{byterange or 0}@0".split("@"))
        with closing(self.open(url, f"{first}-{first + length - 1}" if length else None)) as response:
            content = bytearray()
            for chunk in response.iter_bytes():
                content += chunk
                if len(content) > MAX_BYTES:
                    raise InputError("a part of it is too large")
        ignored = length and response.status_code != httpx.codes.PARTIAL_CONTENT
        return bytes(content[first : first + length] if ignored else content), str(response.url)

    def _send(self, request: httpx.Request) -> httpx.Response:
        url = request.url
        if url.scheme not in ("https", self._scheme):
            raise HopelessError(f"it leads from {self._scheme} to {url.scheme}; have it keep to https")
        login = self._logins.get((url.scheme, url.netloc), httpx.Auth())
        try:
            return self.send(request, auth=login, stream=True)
        except httpx.ConnectError as error:
            if failure := re.search(r"certificate verify failed[^(;]*[^(; ]", str(error)):
                raise untrusted(url, failure[0]) from None
            raise


class Download:
    """A source's content as a file for FFmpeg. No error may pass through that, so one ends it and is kept."""

    def __init__(self, web: Web) -> None:
        self._web, self._response = web, web.open(web.url, "0-")
        headers = self._response.headers
        stated = headers.get("Content-Range", headers.get("Content-Length", "")).rpartition("/")[2]
        self.length = int(stated) if stated.isdigit() else 0  # 0 for a stream
        self.format = "mpjpeg" if "x-mixed-replace" in headers.get("Content-Type", "").lower() else None
        self._ranges = "Content-Range" in headers or headers.get("Accept-Ranges") == "bytes"
        self._chunks = self._response.iter_bytes()
        self.ahead, self._position = next(self._chunks, b""), 0  # what has come and is not read yet
        self.error: Exception | None = None

    def read(self, size: int) -> bytes:
        try:
            self.ahead = self.ahead or next(self._chunks, b"")
            if not self.ahead and self._ranges and self._position < self.length:
                self._response.close()
                self._response = self._web.open(self._web.url, f"{self._position}-")
                self._chunks = self._response.iter_bytes()
                self.ahead = next(self._chunks, b"")
        except Exception as error:
            self.error = error
        content, self.ahead = self.ahead[:size], self.ahead[size:]
        self._position += len(content)
        return content

    def seekable(self) -> bool:
        """An MP4 file may have its index at the end."""
        return self._ranges and self.length > 0

    def seek(self, offset: int, whence: int) -> int:
        self._position = offset + {os.SEEK_CUR: self._position, os.SEEK_END: self.length}.get(whence, 0)
        self.ahead, self._chunks = b"", iter(())
        return self._position

    def tell(self) -> int:
        return self._position
