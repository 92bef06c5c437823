"""What the guide to `watch` tells users to type."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vparse
from vparse.io.video.finding import find_clips

GUIDE = (Path(__file__).parents[3] / "docs/guides/watch.md").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("sh")), reason="the example needs sh and curl")
def test_the_webhook_gets_each_alarm_and_hears_of_a_covered_camera(web, hls, scene_file, walkway, tmp_path):
    (script,) = (block for block in re.findall(r"```sh\n(.*?)```", GUIDE, re.S) if "WEBHOOK" in block)
    shutil.copy(scene_file, tmp_path / "camera.vparse")
    (clip,) = find_clips(walkway / "Test/Test001.mp4")
    images = [frame.image for frame in clip.frames(colour=True)]
    stream, posted = hls(images + [np.zeros_like(images[0])] * 30, round(clip.rate), 60), []

    def answer(request, _):
        posted.append(json.loads(request.rfile.read(int(request.headers["Content-Length"]))))
        request.send(b"")

    given = {"CAMERA": str(stream.folder / stream.names[0]), "WEBHOOK": web(answer), "no_proxy": "127.0.0.1"}
    script = f'vparse() {{ "{sys.executable}" -m vparse "$@"; }}\n{script}'
    subprocess.run(["sh", "-c", script], cwd=tmp_path, env=os.environ | given, check=True)
    alarms = [notice for notice in posted if notice["type"] == "alarm"]
    events = (
        vparse.detect(scene_file, given["CAMERA"], tmp_path / "out", verify="none").clips["part0"].events()
    )
    assert [alarm["frame"] for alarm in alarms] == [event.first for event in events]
    assert list(alarms[0]) == list(json.loads(re.search(r"```json\n(.*)", GUIDE)[1]))
    assert any(notice.get("states") and notice["frame"] > len(images) for notice in posted)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM")
def test_the_service_keeps_the_password_out_of_its_arguments_and_stops_on_a_stalled_stream(
    web, transport, watcher, certificates, tmp_path, monkeypatch
):
    def answer(request, ended):
        if request.headers["Authorization"] != "Basic Z3VhcmQ6c2VjcmV0":  # guard:secret
            return request.begin(401, WWW_Authenticate='Basic realm="gate"')
        request.begin()
        request.wfile.write(transport.read_bytes())
        ended.wait()

    monkeypatch.setenv("CAMERA", web(answer, certificates["ours"]).replace("//", "//guard:secret@"))
    command = os.path.expandvars(re.search(r"ExecStart=\S+ watch \S+ (.*)", GUIDE)[1])  # as systemd does
    run = watcher(
        *shlex.split(command.replace("/var/lib/vparse", (tmp_path / "out").as_posix())), "--insecure"
    )
    assert "secret" not in repr(run.process.args)
    run.until(type="alarm")
    run.process.terminate()
    end = run.until(type="end")
    assert run.process.wait() == 0
    assert vparse.read_run(tmp_path / "out").clips["camera"].last == end["frame"]
