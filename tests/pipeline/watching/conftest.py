"""Cameras for `watch`, all on the loopback address: an RTSP server, and web servers."""

import json
import logging
import queue
import shutil
import signal
import socket
import socketserver
import ssl
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from pathlib import Path

import av
import certifi
import pytest

from vparse.cli import main
from vparse.io.video import live, sources

PATIENCE = 120  # seconds after which a test that waits has failed
PASSWORD = "s3cret-w0rd"


class Clock:
    """Stands in for `time` where live sources are read, so that no test waits for an outage to pass."""

    def __init__(self):
        self._state = time.monotonic(), 0.0, 1.0  # since when, how far ahead it was then, and its speed

    def _ahead(self):
        since, ahead, speed = self._state
        return ahead + (speed - 1) * (time.monotonic() - since)

    def set(self, *, skip=0.0, speed=1.0):
        self._state = time.monotonic(), self._ahead() + skip, speed

    def monotonic(self):
        return time.monotonic() + self._ahead()

    def sleep(self, seconds):
        time.sleep(seconds / self._state[2])

    def time(self):
        return time.time() + self._ahead()


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in live, sources:
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture(scope="session")
def one_authority(tmp_path_factory):
    path, end = tmp_path_factory.mktemp("system") / "authority.pem", "-----END CERTIFICATE-----"
    path.write_text(Path(certifi.where()).read_text("utf-8").partition(end)[0] + end, "utf-8")
    return path


@pytest.fixture(autouse=True)
def brisk(one_authority, monkeypatch):
    """Loading the system's authorities, pauses and waiting for the disk would take most of a test's time."""
    monkeypatch.setattr("os.fsync", lambda _: None)
    monkeypatch.setenv("SSL_CERT_FILE", str(one_authority))
    monkeypatch.setattr(live, "POLL", 0.01)
    monkeypatch.setattr(sources, "RELOAD_SECONDS", (0.02, 0.02))


def remuxed(clip, output, repeats=(0,), pace=lambda: True):
    """Copy a clip's packets to an open container, again and again, for as long as `pace` agrees."""
    stream = None
    for repeat in repeats:
        with av.open(str(clip)) as container:
            source = container.streams.video[0]
            stream = stream or output.add_stream_from_template(source)
            for packet in filter(lambda packet: packet.size, container.demux(source)):
                packet.pts += repeat * source.duration
                packet.dts += repeat * source.duration
                packet.stream = stream
                output.mux(packet)
                if not pace():
                    return


@pytest.fixture(scope="session")
def transport(walkway, tmp_path_factory):
    """The walkway's test clip as MPEG-TS."""
    path = tmp_path_factory.mktemp("transport") / "clip.ts"
    with av.open(str(path), "w") as output:
        remuxed(walkway / "Test/Test001.mp4", output)
    return path


class Rtsp:
    """mediamtx, and a camera that sends it a clip over and over."""

    def __init__(self, program, folder, clip, certificate):
        with socket.create_server(("127.0.0.1", 0)) as free, socket.create_server(("127.0.0.1", 0)) as other:
            self.port, secure = free.getsockname()[1], other.getsockname()[1]
        self.secure_url = f"rtsps://guard:{PASSWORD}@127.0.0.1:{secure}/gate"
        self.url, self.password = f"rtsp://guard:{PASSWORD}@127.0.0.1:{self.port}/gate", PASSWORD
        user = {"user": "guard", "pass": PASSWORD, "permissions": [{"action": "publish"}, {"action": "read"}]}
        settings = dict.fromkeys(
            ["rtmp", "hls", "webrtc", "srt", "api", "metrics", "pprof", "playback"], False
        )
        settings |= {"rtspAddress": f"127.0.0.1:{self.port}", "rtspTransports": ["tcp"], "logLevel": "error"}
        settings |= {"rtspEncryption": "optional", "rtspsAddress": f"127.0.0.1:{secure}"}
        settings |= {
            "rtspServerCert": str(certificate),
            "rtspServerKey": str(certificate.with_suffix(".key")),
        }
        settings |= {"authInternalUsers": [user], "paths": {"gate": {}}}
        (folder / "mediamtx.yml").write_text(json.dumps(settings))
        self._command, self._clip = [program, str(folder / "mediamtx.yml")], clip
        self.period = 0.01  # seconds between two frames

    def start(self):
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        self._ended, sending = threading.Event(), threading.Event()

        def pace():
            sending.set()
            return not self._ended.wait(self.period)

        def send():
            while not self._ended.wait(0.02):
                options = {"rtsp_transport": "tcp"}
                with suppress(av.FFmpegError), av.open(self.url, "w", "rtsp", options) as output:
                    remuxed(self._clip, output, count(), pace)

        self._camera = threading.Thread(target=send, daemon=True)
        self._camera.start()
        assert sending.wait(PATIENCE)

    def stop(self):
        self._ended.set()
        self.process.kill()
        self.process.wait()
        self._camera.join(PATIENCE)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Self-signed ones, each with its key beside it: for this host, for it again, and for another.

    "issued" is for this host, from an authority that nobody has, and lacks what strict checks ask for.
    """
    if shutil.which("openssl") is None:
        pytest.skip("there is no openssl on PATH; install it to test encrypted sources")
    folder = tmp_path_factory.mktemp("certificates")
    hosts = {"ours": "IP:127.0.0.1", "forged": "IP:127.0.0.1", "elsewhere": "DNS:camera.invalid"}
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for name, host in hosts.items():
        command = f"{new} -subj /CN={name} -keyout {name}.key -out {name}.pem -addext subjectAltName={host}"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    command = f"{new} -subj /CN=issued -keyout issued.key -out issued.pem"
    command += " -CA elsewhere.pem -CAkey elsewhere.key -addext subjectAltName=IP:127.0.0.1"
    command += " -addext basicConstraints=CA:FALSE -addext authorityKeyIdentifier=none"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return {name: folder / f"{name}.pem" for name in [*hosts, "issued"]}


@pytest.fixture
def rtsp(request, tmp_path, walkway, certificates):
    """An indirect parameter names its certificate."""
    program = shutil.which("mediamtx")
    if program is None or not hasattr(signal, "SIGSTOP"):
        pytest.skip("there is no mediamtx on PATH; install it to test watch against an RTSP server")
    server = Rtsp(
        program, tmp_path, walkway / "Test/Test001.mp4", certificates[getattr(request, "param", "ours")]
    )
    try:
        server.start()
        yield server
    finally:
        server.stop()


@pytest.fixture
def web():
    """A function that serves each request with `answer(handler, ended)`, and returns the URL."""
    servers, ended = [], threading.Event()

    def serve(answer, certificate=None):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                with suppress(OSError):
                    answer(self, ended)

            do_POST = do_GET

            def begin(self, status=200, **headers):
                self.send_response(status)
                for key, values in headers.items():
                    for value in values if isinstance(values, list) else [values]:
                        self.send_header(key.replace("_", "-"), str(value))
                self.end_headers()

            def send(self, content):
                self.begin(Content_Length=len(content))
                self.wfile.write(content)

            def log_message(self, *_):
                pass

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate, certificate.with_suffix(".key"))
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        return f"http{'s' if certificate else ''}://127.0.0.1:{server.server_port}/video"

    yield serve
    ended.set()
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def listener():
    """A function that has `talk(file)` serve each connection, and returns the host and port."""
    servers = []

    def serve(talk, certificate=None):
        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                with suppress(OSError), ExitStack() as stack:
                    connection = self.request
                    if certificate:
                        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                        context.load_cert_chain(certificate, certificate.with_suffix(".key"))
                        connection = stack.enter_context(context.wrap_socket(connection, server_side=True))
                    talk(stack.enter_context(connection.makefile("rwb")))

        servers.append(server := socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=[0.005], daemon=True).start()
        return f"127.0.0.1:{server.server_address[1]}"

    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def feeds():
    """A function that opens a source as `watch` does, without scoring it."""
    opened = []

    def open_one(source, fps=None, stop=None, **options):
        opened.append(live.open_feed(source, fps, stop or threading.Event(), **options))
        return opened[-1]

    yield open_one
    for feed in opened:
        feed.close()


class Hls:
    """A clip cut into segments, of which a live playlist shows the last few that are `published`."""

    def __init__(self, folder, images, rate, seconds, kind="mpegts", **muxer):
        self.folder, self._seconds, self._kind = folder, seconds, kind
        options = {"hls_time": str(seconds), "hls_list_size": "0", "hls_segment_type": kind} | muxer
        with av.open(str(folder / "part.m3u8"), "w", "hls", options) as output:
            codec = {"g": str(rate * seconds), "sc_threshold": "0", "crf": "16", "preset": "veryfast"}
            height, width = images[0].shape[:2]
            stream = output.add_stream("libx264", rate, codec, width=width, height=height)
            for number, image in enumerate(images):
                frame = av.VideoFrame.from_ndarray(image, "rgb24")
                frame.pts = number
                output.mux(stream.encode(frame))
            output.mux(stream.encode(None))
        self.names = [line for line in (folder / "part.m3u8").read_text().split() if line[0] != "#"]
        self.published, self.ended, self.requests = 1, False, []

    def playlist(self):
        first = max(0, (published := self.published) - 6)
        lines = ["#EXTM3U", f"#EXT-X-TARGETDURATION:{self._seconds}", f"#EXT-X-MEDIA-SEQUENCE:{first}"]
        lines += ['#EXT-X-MAP:URI="init.mp4"'] * (self._kind == "fmp4")
        lines += [f"#EXTINF:{self._seconds},\n{name}" for name in self.names[first:published]]
        return "\n".join(lines + ["#EXT-X-ENDLIST"] * (self.ended and published == len(self.names)))

    def __call__(self, request, _):
        """Any name but a segment's is the playlist's, and `master.m3u8` leads to it."""
        self.requests.append(name := request.path.partition("?")[0].rpartition("/")[2])
        if name in (*self.names, "init.mp4"):
            return request.send((self.folder / name).read_bytes())
        master = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlive.m3u8"
        request.send((master if name == "master.m3u8" else self.playlist()).encode())

    def finish(self):
        self.published, self.ended = len(self.names), True


@pytest.fixture
def hls(tmp_path_factory):
    """A function that makes an `Hls`, to be served by `web`."""
    return lambda *arguments, **muxer: Hls(tmp_path_factory.mktemp("hls"), *arguments, **muxer)


@pytest.fixture
def command(monkeypatch, capsys):
    """A function that runs a command line in this process, and returns its status, notices and errors."""
    monkeypatch.setattr(logging.getLogger("vparse"), "handlers", [])
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(live, "is_reading", lambda: False)  # or another test's read would end this process

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["vparse", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, errors = capsys.readouterr()
        return stop.value.code, [json.loads(line) for line in out.splitlines()], errors

    return run


class Watcher:
    """`vparse watch` in a process of its own."""

    def __init__(self, errors, *arguments):
        command = [sys.executable, "-m", "vparse", "watch", *map(str, arguments)]
        with errors.open("w") as file:
            self.process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=file
            )
        self.notices, self._lines, self._errors = [], queue.Queue(), errors
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        with self.process.stdout as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put(None)

    @property
    def errors(self):
        return self._errors.read_text()

    def send(self, content):
        self.process.stdin.write(content)
        self.process.stdin.flush()

    def until(self, **facts):
        """The next notice that has these facts."""
        deadline = time.monotonic() + PATIENCE
        while line := self._lines.get(timeout=max(0, deadline - time.monotonic())):
            self.notices.append(notice := json.loads(line))
            if facts.items() <= notice.items():
                return notice
        pytest.fail(f"watch ended without {facts}: {self.errors}")


@pytest.fixture
def watcher(tmp_path, scene_file):
    """A function that starts the command on a source."""
    started = []

    def start(*arguments):
        started.append(Watcher(tmp_path / f"errors{len(started)}.txt", scene_file, *arguments))
        return started[-1]

    yield start
    for each in started:
        each.process.kill()
        each.process.wait()
        with suppress(BrokenPipeError):
            each.process.stdin.close()
        assert "Traceback" not in each.errors
