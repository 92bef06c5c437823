"""What the SOURCE of `watch` names, and whose certificates are trusted."""

import os
import re
import ssl
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import certifi
import httpx

from vparse.errors import InputError
from vparse.video.naming import safe_name
from vparse.video.urls import concealed, is_url

_DEVICE = re.compile(r"(v4l2|avfoundation|dshow):(.+)")


class HopelessError(InputError):
    """Trying again would not help."""


@dataclass(frozen=True)
class Address:
    target: str = field(repr=False)  # for connecting alone, since it may hold a password
    shown: str
    name: str  # of its results
    format: str | None = None
    pipe: bool = False
    fps: float | None = None  # that a device is asked for, or at which a picture is polled
    ca: str | None = None  # the file of the certificates that are trusted, in place of the system's
    insecure: bool = False  # whether any certificate will do

    @property
    def encrypted(self) -> bool:
        return self.target.lower().startswith(("rtsps://", "https://", "rtmps://", "tls://"))

    @property
    def authorities(self) -> str:
        """The file of trusted certificates. PyAV's FFmpeg looks for the system's where Red Hat has them."""
        return self.ca or ssl.get_default_verify_paths().cafile or certifi.where()

    def tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.authorities)
        except OSError as error:
            cause = "it holds none" if isinstance(error, ssl.SSLError) else error.strerror
            message = f"cannot read certificates from {self.authorities}: {cause}; give a PEM file"
            raise InputError(message) from error
        # The default flags differ between Pythons. These trust whatever the file holds, as FFmpeg does.
        context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
        if self.insecure:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context


def untrusted(url: httpx.URL, cause: str) -> HopelessError:
    host = url.netloc.decode() + ("" if url.port else ":322" if url.scheme == "rtsps" else ":443")
    return HopelessError(
        f"the certificate of {host} is not trusted ({cause}); it must name that host, and be vouched for by "
        f"--ca or the system. Save a camera's own with `openssl s_client -connect {host} </dev/null | "
        "openssl x509 >camera.pem` on a network that you trust, and give --ca camera.pem. "
        "--insecure accepts any"
    )


def address_of(source: str) -> Address | None:
    """None for a recording on disk."""
    if source == "-":
        if os.isatty(0):
            raise InputError("standard input is a terminal; pipe a video into it")
        return Address("fd:", "standard input", "stdin", pipe=True)
    if device := _DEVICE.fullmatch(source):
        return Address(device[2], concealed(source), "camera", device[1])
    if is_url(source):
        if "://" not in source:
            raise InputError(f"{concealed(source)} is no URL; begin it with its scheme, such as rtsp://")
        with suppress(httpx.InvalidURL):  # its text may quote the password
            if "%5B" not in httpx.URL(source).host.upper():  # as httpx writes a bracket that is not closed
                return Address(source, concealed(source), "camera")
        raise InputError(f"{concealed(source)} is no URL; check its host, and escape its password")
    path = Path(source).absolute()
    if path.is_fifo():
        return Address(f"file:{path}", source, safe_name(path.stem), pipe=True)
    return Address(str(path), source, safe_name(path.stem), "v4l2") if path.is_char_device() else None
