"""What the guide to `watch` tells users to type."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

GUIDE = (Path(__file__).parents[3] / "docs/guides/watch.md").read_text()


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("sh")), reason="the example needs sh and curl")
def test_the_webhook_gets_each_alarm_with_the_keys_of_the_example(
    web, scene_file, transport, detected, tmp_path
):
    (script,) = (block for block in re.findall(r"```sh\n(.*?)```", GUIDE, re.S) if "WEBHOOK" in block)
    shutil.copy(scene_file, tmp_path / "camera.vparse")
    posted = []

    def answer(request, _):
        posted.append(json.loads(request.rfile.read(int(request.headers["Content-Length"]))))
        request.send(b"")

    given = {"CAMERA": str(transport), "WEBHOOK": web(answer), "no_proxy": "127.0.0.1"}
    script = f'vparse() {{ "{sys.executable}" -m vparse "$@"; }}\n{script}'
    subprocess.run(["sh", "-c", script], cwd=tmp_path, env=os.environ | given, check=True)
    assert [each["frame"] for each in posted] == [event.first for event in detected.clips["Test001"].events()]
    assert list(posted[0]) == list(json.loads(re.search(r"```json\n(.*)", GUIDE)[1]))
