"""How a release's folder in `stored/` is made, by that release's own code and from its own docs.

    cd EMPTY_FOLDER && python CHECKOUT/tests/release/record.py CHECKOUT

Those files stand for the ones that users keep, so never write them again. Release 0.3.0 is commit 79fc2ab,
and 0.2.0 is 7826558. Release 0.1.0 (2feed43) lies in `stored/` itself, and was made likewise from an
undisturbed clip; its `version1.npz` was fitted on the same walkway at the scale 0.3.
"""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np

import vparse
from vparse.io.video.writing import write_video
from vparse.synthetic import Intruder, Walkway

STORED = Path(__file__).resolve().with_name("stored")
SETTINGS = {"learning.prototypes": 3, "learning.rounds": 2, "learning.windows": 30, "learning.folds": 3}
SETTINGS |= {"shortlist.components": 8}  # for small files
WALKWAY = Walkway(seed=1, scale=0.6)
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.S | re.M)
HOST = re.compile(r"://|broker\.local|--host|\$CAMERA")


def record_footage():
    """A cyclist enters `clip.mp4` at frame 70, after 20 dim frames from 21 on and 10 black ones."""
    frames = WALKWAY.render(150, [Intruder("cyclist", 70)], take=9).frames
    frames[20:40], frames[40:50] = 0.7 * frames[20:40], 0
    write_video("clip.mp4", frames, Walkway.rate, quality=22)
    write_video(
        "dog.mp4", WALKWAY.render(70, [Intruder("shape", 5)], take=8).frames, Walkway.rate, quality=22
    )
    Path("Train").mkdir()
    for take in range(3):
        write_video(f"Train/{take}.mp4", WALKWAY.render(80, take=take).frames, Walkway.rate, quality=18)
    noise = np.random.default_rng(0).normal(0, 2, (80, *WALKWAY.background.shape))
    write_video("nobody.mp4", np.uint8(np.clip(WALKWAY.background + noise, 0, 255)), Walkway.rate, quality=26)


def record_files():
    """`default` is updated to call the dog normal. The problem has certainties, and so needs format 2."""
    vparse.update(vparse.fit("Train", settings=SETTINGS), "dog.mp4").save("default.npz")
    vparse.fit("Train", STORED / "mine.py", settings=SETTINGS).save("mine.npz")
    vparse.fit("nobody.mp4", settings=SETTINGS, size=20).save("empty.npz")
    vparse.detect("default.npz", "clip.mp4", "run", pixels=True, frames=(36, 95))
    notices = vparse.watch("default.npz", "clip.mp4", "watched")
    Path("notices.jsonl").write_text("".join(json.dumps(notice) + "\n" for notice in notices))
    strengths = {"fever": {"flu": 0.9, "cold": 0.15}, "sneezing": {"cold": 1}}
    patient = vparse.Evidence({"flu": 0.05, "cold": 0.2}, strengths, leaks={"fever": 0, "sneezing": 0.02})
    vparse.models.alarm().compile(patient.given(fever=True, sneezing=False)).save("problem.npz")
    shutil.rmtree("Train")


def scene_facts(name):
    scene = vparse.Scene.load(f"{name}.npz", STORED / "mine.py" if name == "mine" else None)
    scores = [round(result.score, 4) for result in vparse.stream(scene, "clip.mp4")]
    facts = {key: getattr(scene, key) for key in ("size", "rate", "threshold", "energies", "verified")}
    return facts | {"settings": scene.settings, "clip": "clip.mp4", "scores": scores}


def examples(checkout):
    """Each page's blocks of code, without the commands that name a host."""
    for page in [checkout / "README.md", *sorted(checkout.glob("docs/**/*.md"))]:
        blocks = []
        for language, code in BLOCK.findall(page.read_text("utf-8")):
            if language == "sh" and "$CAMERA" not in code:
                code = "".join(line for line in code.splitlines(keepends=True) if not HOST.search(line))
            if code and not HOST.search(code):
                blocks.append(f"```{language}\n{code}```\n")
        if blocks:
            yield f"# Page {page.stem}\n\n" + "\n".join(blocks)


if __name__ == "__main__":
    record_footage()
    record_files()
    facts = [f'"{name}": {json.dumps(scene_facts(name))}' for name in ("default", "mine", "empty")]
    Path("scenes.json").write_text("{\n" + ",\n".join(facts) + "\n}\n")
    Path("examples.md").write_text("\n".join(examples(Path(sys.argv[1]))), "utf-8")
    shutil.copy(Path(sys.argv[1], "models/clinic.toml"), ".")
    shutil.copytree(".", STORED / vparse.__version__)
