"""How `stored/` was made, by the code of release 0.1.0 (commit 2feed43).

Those files stand for the ones that users keep, so never write them again. A later release adds its own.
`version1.npz` is older than the others, and was fitted on the same walkway at the scale 0.3.

    PYTHONPATH=RELEASE python tests/release/record.py EMPTY_FOLDER
"""

import json
import os
import shutil
import sys
from pathlib import Path

import surface

import vparse
from vparse.synthetic import Walkway
from vparse.video import write_video

STORED = surface.STORED.resolve()
MODELS = {"default": "default", "stvp": "stvp", "mine": STORED / "mine.py"}
SETTINGS = {"learning.prototypes": 3, "learning.rounds": 2, "learning.windows": 30, "learning.folds": 3}
SETTINGS |= {"foreground.rank": 1, "shortlist.components": 8}  # for small files


def record_files():
    for name, scale in (("clip", 0.6), ("small", 0.3)):
        frames = Walkway(seed=1, scale=scale).render(90, ["cyclist"], take=9).frames
        write_video(f"{name}.mp4", frames, Walkway.rate, quality=18)
    Path("labels.csv").write_text("clip,first,last\nclip,41,60\n")
    Path("Train").mkdir()
    for take in range(3):
        frames = Walkway(seed=1, scale=0.6).render(80, take=take).frames
        write_video(f"Train/{take}.mp4", frames, Walkway.rate, quality=18)
    for name, model in MODELS.items():
        vparse.fit("Train", model, settings=SETTINGS).save(f"{name}.npz")
    vparse.detect("default.npz", "clip.mp4", "run", pixels=True, frames=(36, 45))
    scene = vparse.Scene.load("default.npz")
    scene.parse(scene.window("clip.mp4", 45)).problem.save("problem.npz")
    shutil.rmtree("Train")
    shutil.copytree(".", STORED, dirs_exist_ok=True)


def scene_facts(name):
    scene = vparse.Scene.load(STORED / f"{name}.npz", MODELS["mine"] if name == "mine" else None)
    clip = "small.mp4" if name == "version1" else "clip.mp4"
    scores = [round(result.score, 4) for result in vparse.stream(scene, STORED / clip)]
    facts = {key: getattr(scene, key) for key in ("size", "rate", "threshold", "energies", "verified")}
    return facts | {"settings": scene.settings, "clip": clip, "scores": scores}


def write(name, sections):
    """JSON with a line for each entry of a section."""
    lines = [
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for title, entries in sections.items()
    ]
    (STORED / name).write_text("{\n" + "\n},\n".join(lines) + "\n}\n}\n")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    record_files()
    write("scenes.json", {name: scene_facts(name) for name in [*MODELS, "version1"]})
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
