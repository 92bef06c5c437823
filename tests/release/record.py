"""How a release's folder in `stored/` is made, by that release's own code.

    PYTHONPATH=RELEASE python tests/release/record.py EMPTY_FOLDER

Those files stand for the ones that users keep, so never write them again. Release 0.2.0 is commit 7826558.
Release 0.1.0 (commit 2feed43) lies in `stored/` itself, and was made likewise from an undisturbed clip;
its `version1.npz` was fitted on the same walkway at the scale 0.3.
"""

import json
import os
import shutil
import sys
from pathlib import Path

import surface

import vparse
from vparse.synthetic import Walkway
from vparse.synthetic.cast import Intruder
from vparse.video import write_video

FOLDER = surface.RELEASES[vparse.__version__].resolve()
MODELS = {"default": "default", "stvp": "stvp", "mine": surface.STORED.resolve() / "mine.py"}
SETTINGS = {"learning.prototypes": 3, "learning.rounds": 2, "learning.windows": 30, "learning.folds": 3}
SETTINGS |= {"shortlist.components": 8, "score.false_alarms": 0.005}  # small files, and few false alarms
WALKWAY = Walkway(seed=1, scale=0.6)


def record_files():
    """A cyclist enters at frame 70. The picture is dim from frame 21 to 40, and black from 41 to 50."""
    frames = WALKWAY.render(150, [Intruder("cyclist", 70)], take=9).frames
    frames[20:40], frames[40:50] = 0.7 * frames[20:40], 0
    write_video("clip.mp4", frames, Walkway.rate, quality=20)
    Path("Train").mkdir()
    for take in range(3):
        write_video(f"Train/{take}.mp4", WALKWAY.render(80, take=take).frames, Walkway.rate, quality=18)
    for name, model in MODELS.items():
        vparse.fit("Train", model, settings=SETTINGS).save(f"{name}.npz")
    vparse.detect("default.npz", "clip.mp4", "run", pixels=True, frames=(36, 95))
    scene = vparse.Scene.load("default.npz")
    scene.parse(scene.window("clip.mp4", 95)).problem.save("problem.npz")
    notices = vparse.watch(scene, "clip.mp4", "watched")
    Path("notices.jsonl").write_text("".join(json.dumps(notice) + "\n" for notice in notices))
    shutil.rmtree("Train")
    shutil.rmtree("watched")
    shutil.copytree(".", FOLDER)


def scene_facts(name):
    scene = vparse.Scene.load(f"{name}.npz", MODELS["mine"] if name == "mine" else None)
    scores = [round(result.score, 4) for result in vparse.stream(scene, "clip.mp4")]
    facts = {key: getattr(scene, key) for key in ("size", "rate", "threshold", "energies", "verified")}
    return facts | {"settings": scene.settings, "clip": "clip.mp4", "scores": scores}


def write(name, sections):
    """JSON with a line for each entry of a section."""
    lines = [
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for title, entries in sections.items()
    ]
    (FOLDER / name).write_text("{\n" + "\n},\n".join(lines) + "\n}\n}\n")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    record_files()
    write("scenes.json", {name: scene_facts(name) for name in MODELS})
    solution = vparse.Problem.load("problem.npz").solve("cvxpy")
    seen = {
        "python": surface.python(),
        "commands": surface.commands(),
        "settings": {model: surface.settings(model) for model in surface.MODELS},
        "terms": {model: surface.terms(model) for model in surface.MODELS},
        "json": surface.json_keys(Path.cwd()),
        "problem": {"energy": solution.energy},
    }
    write("surface.json", seen)
