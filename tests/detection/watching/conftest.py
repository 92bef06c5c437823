"""Cameras for `watch`, all on the loopback address: an RTSP server, and web servers."""

import json
import queue
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count

import av
import pytest

PATIENCE = 120  # seconds after which a test that waits has failed
PASSWORD = "s3cret-w0rd"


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

    def __init__(self, program, folder, clip):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url, self.password = f"rtsp://guard:{PASSWORD}@127.0.0.1:{self.port}/gate", PASSWORD
        user = {"user": "guard", "pass": PASSWORD, "permissions": [{"action": "publish"}, {"action": "read"}]}
        settings = dict.fromkeys(
            ["rtmp", "hls", "webrtc", "srt", "api", "metrics", "pprof", "playback"], False
        )
        settings |= {"rtspAddress": f"127.0.0.1:{self.port}", "rtspTransports": ["tcp"], "logLevel": "error"}
        settings |= {"authInternalUsers": [user], "paths": {"gate": {}}}
        (folder / "mediamtx.yml").write_text(json.dumps(settings))
        self._command, self._clip = [program, str(folder / "mediamtx.yml")], clip

    def start(self):
        self.process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL)
        self._ended, sending = threading.Event(), threading.Event()

        def pace():
            sending.set()
            return not self._ended.wait(0.04)

        def send():
            while not self._ended.wait(0.1):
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


@pytest.fixture
def rtsp(tmp_path, walkway):
    program = shutil.which("mediamtx")
    if program is None or not hasattr(signal, "SIGSTOP"):
        pytest.skip("there is no mediamtx on PATH; install it to test watch against an RTSP server")
    server = Rtsp(program, tmp_path, walkway / "Test/Test001.mp4")
    try:
        server.start()
        yield server
    finally:
        server.stop()


@pytest.fixture
def web():
    """A function that serves each request with `answer(handler, ended)`, and returns the URL."""
    servers, ended = [], threading.Event()

    def serve(answer):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                with suppress(OSError):
                    answer(self, ended)

            def begin(self, **headers):
                self.send_response(200)
                for key, value in headers.items():
                    self.send_header(key.replace("_", "-"), str(value))
                self.end_headers()

            def log_message(self, *_):
                pass

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        return f"http://127.0.0.1:{server.server_port}/video"

    yield serve
    ended.set()
    for server in servers:
        server.shutdown()
        server.server_close()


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
