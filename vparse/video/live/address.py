"""What the SOURCE of `watch` names, and how FFmpeg opens it."""

import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote, urlsplit

from vparse.errors import InputError
from vparse.types import PathLike
from vparse.video.naming import safe_name
from vparse.video.urls import concealed, is_url

_DEVICE = re.compile(r"(v4l2|avfoundation|dshow):(.+)")
_WEB = re.compile(r"(https?://)([^/?#]*@|)(.*)", re.I | re.S)  # the scheme, the user and password, the rest


@dataclass(frozen=True)
class Address:
    target: str = field(repr=False)  # for FFmpeg alone, since it may hold a password
    shown: str
    name: str  # of its results
    format: str | None = None
    pipe: bool = False
    fps: float | None = None  # that a device is asked for, or at which a picture is polled
    ca: str | None = None  # the file of the certificates that are trusted

    @property
    def web(self) -> bool:
        return bool(_WEB.fullmatch(self.target))

    @property
    def encrypted(self) -> bool:
        return self.target.lower().startswith(("rtsps://", "https://", "rtmps://", "tls://"))


def checked_ca(ca: PathLike, address: Address | None) -> str:
    """The path of certificates, if they can be read and the address has one to check."""
    if not (address and address.encrypted):
        raise InputError(
            "--ca checks a certificate, and this source has none; give an rtsps:// or https:// URL"
        )
    try:
        ssl.create_default_context(cafile=ca)
    except OSError as error:
        cause = "it holds none" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"cannot read certificates from {ca}: {cause}; give a PEM file") from error
    return os.fspath(ca)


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
        return Address(_escaped(source), concealed(source), "camera")
    path = Path(source).absolute()
    if path.is_fifo():
        return Address(f"file:{path}", source, safe_name(path.stem), pipe=True)
    return Address(str(path), source, safe_name(path.stem), "v4l2") if path.is_char_device() else None


def _escaped(url: str) -> str:
    """A web address as urllib can split it, which takes brackets in a password for those of an IPv6 host."""
    if not (parts := _WEB.fullmatch(url)):
        return url
    try:
        escaped = parts[1] + quote(parts[2], safe="%:@") + parts[3]
        urlsplit(escaped)
    except ValueError:  # its text may quote the password
        raise InputError(f"{concealed(url)} is no URL; check its host") from None
    return escaped
