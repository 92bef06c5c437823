"""Where a camera's password goes, and where it does not."""

import hashlib
import re
import subprocess
import threading
from base64 import b64encode
from itertools import islice
from urllib.request import parse_http_list, parse_keqv_list

import numpy as np
import pytest

import vparse
from vparse.io.video import live

BASIC = 'Basic realm="Digest, gate"'
MD5 = 'Digest realm="gate", nonce="1", qop="auth"'
SHA = f"{MD5}, algorithm=SHA-256"


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """Long enough for a second try, which some tests look for."""
    monkeypatch.setattr(live, "FIRST_CONTACT", 0.3)
    monkeypatch.setattr(live, "FIRST_DELAY", 0.05)


@pytest.fixture
def stream(hls):
    stream = hls([np.zeros((48, 64, 3), np.uint8)] * 20, 10, 1)
    stream.finish()
    return stream


def signed(url, password="secret"):
    return url.replace("//", f"//guard:{password}@")


def kind_of(login):
    """How an Authorization header proves the password, by RFC 7616 and 7617; "wrong" if it does not."""
    if login.startswith("Basic"):
        return "Basic" if login == "Basic " + b64encode(b"guard:secret").decode() else "wrong"
    fields = parse_keqv_list(parse_http_list(login.removeprefix("Digest ")))
    algorithm = fields.get("algorithm", "MD5")

    def digest(*parts):
        return hashlib.new(algorithm.replace("-", ""), ":".join(parts).encode()).hexdigest()

    middle = [fields[key] for key in ("nonce", "nc", "cnonce", "qop")]
    right = digest(digest("guard:gate:secret"), *middle, digest("GET", fields["uri"]))
    return algorithm if fields["response"] == right else "wrong"


def guarded(stream, offers, logins):
    """Serves the playlist, or its first segment under any other name, to those who log in."""

    def answer(request, ended):
        if login := request.headers["Authorization"]:
            logins.append(kind_of(login))
        if not login or logins[-1] == "wrong":
            return request.begin(401, WWW_Authenticate=offers)
        request.path = request.path.replace("/video.cgi", stream.names[0])
        stream(request, ended)

    return answer


def rtsp_server(reply, logins):
    """Answers each request with the status and headers of `reply(request)`."""

    def talk(file):
        if file.peek(1).startswith(b"\x16"):  # a TLS handshake, which has no line to wait for
            return
        while request := b"".join(iter(lambda: file.readline().lstrip(b"\r\n"), b"")).decode():
            logins.extend(re.findall(r"Authorization: (\w+)", request))
            number = re.search(r"CSeq: \d+", request)[0]
            file.write("\r\n".join([*reply(request), number, "", ""]).encode())
            file.flush()

    return talk


def rtsp_challenge(_):
    return ["RTSP/1.0 401 Unauthorized", f"WWW-Authenticate: {BASIC}", f"WWW-Authenticate: {MD5}"]


@pytest.mark.parametrize("suffix", [".m3u8", ".cgi"])
@pytest.mark.parametrize(
    ("offers", "strongest"),
    [
        ([BASIC], "Basic"),
        ([BASIC, MD5], "MD5"),
        ([f"{BASIC}, {MD5}"], "MD5"),
        ([SHA], "SHA-256"),
        (["Negotiate", BASIC, MD5, SHA], "SHA-256"),
        ([f"{MD5}, algorithm=SHA-512-256", f'{MD5}, algorithm="MD5"'], "MD5"),
    ],
)
def test_the_strongest_login_is_used(stream, web, feeds, suffix, offers, strongest):
    logins = []
    assert feeds(signed(web(guarded(stream, offers, logins))) + suffix).connect()
    assert set(logins) == {strongest}


def test_basic_is_no_way_round_a_digest_that_is_unknown(stream, web, feeds):
    logins = []
    with pytest.raises(vparse.InputError, match="401"):
        feeds(signed(web(guarded(stream, [BASIC, f"{MD5}, algorithm=X"], logins))) + ".m3u8").connect()
    assert not logins


@pytest.mark.parametrize("suffix", [".m3u8", ".cgi"])
@pytest.mark.parametrize("offers", [[BASIC], [MD5], [BASIC, SHA, MD5]])
def test_a_wrong_password_is_tried_once(stream, web, feeds, suffix, offers):
    logins = []
    with pytest.raises(vparse.InputError, match=r"401; check .* password"):
        feeds(signed(web(guarded(stream, offers, logins)), "wrong") + suffix).connect()
    assert logins == ["wrong"]


def test_a_wrong_password_is_tried_once_over_rtsp(listener, feeds):
    logins = []
    with pytest.raises(vparse.InputError, match="401"):
        feeds(signed(f"rtsp://{listener(rtsp_server(rtsp_challenge, logins))}/gate")).connect()
    assert logins == ["Digest"]


def test_a_password_that_was_changed_is_not_tried_again_soon(stream, web, feeds, clock, caplog):
    logins, stop = [], threading.Event()

    def answer(request, _):
        if login := request.headers["Authorization"]:
            logins.append(login)
        if not login or len(logins) > 1:
            return request.begin(401, WWW_Authenticate=BASIC)
        request.begin()
        request.wfile.write((stream.folder / stream.names[0]).read_bytes())

    feed = feeds(signed(web(answer)), stop=stop)
    assert feed.connect()
    list(feed.frames())

    def idle():
        if len(logins) > 1:  # five minutes pass, and then some of the pause is left
            threading.Timer(0.05, clock.set, kwargs={"skip": 300}).start()
            threading.Timer(0.25, stop.set).start()

    feed.idle = idle
    assert not feed.connect()
    assert len(logins) == 2
    assert "401; connecting again in 600 s" in caplog.text


@pytest.mark.parametrize("suffix", [".m3u8", ".cgi"])
def test_a_redirect_takes_the_password_to_no_other_port(stream, web, feeds, suffix):
    logins = []
    other = web(guarded(stream, [BASIC], logins)) + suffix

    def answer(request, _):
        request.begin(
            302 if request.headers["Authorization"] else 401, Location=other, WWW_Authenticate=BASIC
        )

    with pytest.raises(vparse.InputError, match="401"):
        feeds(signed(web(answer)) + suffix).connect()
    assert not logins


def test_a_login_follows_a_redirect_within_its_server(stream, web, feeds):
    logins = []
    behind = guarded(stream, [MD5], logins)

    def answer(request, ended):
        request.begin(302, Location="/video.m3u8") if request.path == "/video" else behind(request, ended)

    feed = feeds(signed(web(answer)))
    assert feed.connect()
    assert (len(list(feed.frames())), set(logins)) == (20, {"MD5"})


@pytest.mark.parametrize("trust", ["ca", "insecure"])
@pytest.mark.parametrize("way", ["redirect", "redirect.m3u8", "variant", "segment", "header", "key"])
def test_https_never_leads_on_to_http(stream, web, feeds, certificates, trust, way):
    asked = []
    plain = web(lambda request, _: asked.append(request.path)) + ".ts"
    segment = f"#EXTINF:1,\n{stream.names[0]}"
    lines = {
        "variant": f"#EXT-X-STREAM-INF:BANDWIDTH=1\n{plain}",
        "segment": f"#EXTINF:1,\n{plain}",
        "header": f'#EXT-X-MAP:URI="{plain}"\n{segment}',
        "key": f'#EXT-X-KEY:METHOD=AES-128,URI="{plain}"\n{segment}',
    }

    def answer(request, ended):
        if "redirect" in way:
            return request.begin(302, Location=plain)
        stream(request, ended) if ".ts" in request.path else request.send(f"#EXTM3U\n{lines[way]}".encode())

    options = {"ca": certificates["ours"]} if trust == "ca" else {"insecure": True}
    with pytest.raises(vparse.InputError) as caught:
        feeds(f"{signed(web(answer, certificates['ours']))}/{way}", **options).connect()
    assert not asked
    assert "leads from https to http" in str(caught.value)


@pytest.mark.parametrize("scheme", ["https", "rtsps", "rtmps", "tls"])
def test_nothing_is_sent_until_the_certificate_is_saved_as_the_error_says(
    listener, feeds, certificates, tmp_path, scheme
):
    received = []
    host = listener(lambda file: received.extend(file.read(1)), certificates["issued"])
    url = signed(f"{scheme}://{host}/live/gate")
    with pytest.raises(vparse.InputError) as caught:
        feeds(url).connect()
    assert not received
    command, name = re.search(r"`(.*)`.* --ca (\S+pem)", str(caught.value)).groups()
    subprocess.run(command, shell=True, cwd=tmp_path, check=True, capture_output=True)
    if scheme != "tls":  # whose client sends nothing
        with pytest.raises(vparse.InputError, match="cannot read"):
            feeds(url, ca=tmp_path / name).connect()
        assert received


@pytest.mark.parametrize("scheme", ["https", "tls"])
@pytest.mark.parametrize(("trusted", "by"), [("issued", "ca"), ("elsewhere", "ca"), ("elsewhere", "system")])
def test_a_certificate_is_vouched_for_by_itself_or_by_its_authority(
    stream, web, listener, feeds, certificates, monkeypatch, scheme, trusted, by
):
    content = (stream.folder / stream.names[0]).read_bytes()
    url = web(stream, certificates["issued"]) + ".m3u8"
    if scheme == "tls":
        url = f"tls://{listener(lambda file: file.write(3 * content), certificates['issued'])}"
    if by == "system":
        monkeypatch.setenv("SSL_CERT_FILE", str(certificates[trusted]))
    feed = feeds(url, ca=certificates[trusted] if by == "ca" else None)
    assert feed.connect()
    assert len(list(islice(feed.frames(), 5))) == 5


@pytest.mark.parametrize(
    ("first", "second", "shown"),
    [("rtsp", "rtsp", None), ("rtsps", "rtsp", None), ("rtsps", "rtsps", "ours")],
)
def test_an_rtsp_redirect_leaves_the_password_behind(listener, feeds, certificates, first, second, shown):
    logins, redirected = [], []
    other = listener(rtsp_server(rtsp_challenge, logins), certificates.get(shown))

    def reply(request):
        if "Authorization" not in request:
            return rtsp_challenge(request)
        redirected.append(request)
        return ["RTSP/1.0 302 Moved", f"Location: {second}://{other}/gate"]

    ca = certificates["ours"] if first == "rtsps" else None
    with pytest.raises(vparse.InputError):
        feeds(signed(f"{first}://{listener(rtsp_server(reply, []), ca)}/gate"), ca=ca).connect()
    assert redirected
    assert not logins


def test_an_rtmps_login_does_not_go_over_an_unchecked_connection(listener, feeds, certificates, tmp_path):
    """Asked to log in, FFmpeg connects again. By then another host has taken the camera's place."""
    shown, received = tmp_path / "shown.pem", []

    def show(name):
        for suffix in ".pem", ".key":
            shown.with_suffix(suffix).write_bytes(certificates[name].with_suffix(suffix).read_bytes())

    def talk(file):
        received.append(hello := file.read(1537))
        show("forged")
        file.write(b"\3" + bytes(1536) + hello[1:])
        text = b"[ AccessManager.Reject ] : [ code=403 need auth; authmod=adobe ]"
        body = (
            b"\2\0\6_error\0\x3f\xf0" + bytes(6) + b"\5\3\0\x0bdescription\2\0%c%s\0\0\t" % (len(text), text)
        )
        file.write(b"\3\0\0\0\0\0%c\x14\0\0\0\0%s" % (len(body), body))
        file.flush()
        file.read()

    show("ours")
    with pytest.raises(vparse.InputError):
        feeds(signed(f"rtmps://{listener(talk, shown)}/live/gate"), ca=certificates["ours"]).connect()
    assert len([hello for hello in received if hello]) == 1
