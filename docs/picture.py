"""Draw the README's picture from the folder that `vparse demo` wrote: python docs/picture.py vparse-demo"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import vparse

FRAME = 68  # the cyclist is among the walkers

demo = Path(sys.argv[1])
stages = vparse.Stages.of(vparse.Scene.load(demo / "scene.vparse"), demo / "Test/Test001.mp4", frame=FRAME)
panels = {
    "Hypotheses": vparse.draw_tubes,
    "The parse": vparse.draw_parse,
    "What is abnormal": vparse.draw_abnormality,
}
figure, axes = plt.subplot_mosaic(
    [list(panels), ["timeline"] * 3], figsize=(12, 4.4), height_ratios=(2.4, 1), layout="constrained"
)
for title, draw in panels.items():
    draw(axes[title], stages)
    axes[title].set_title(title)
vparse.draw_timeline(axes["timeline"], vparse.read_run(demo / "out"), truth=demo / "Test")
figure.savefig(Path(__file__).with_name("demo.jpg"), dpi=110, pil_kwargs={"quality": 88})
