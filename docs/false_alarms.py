"""False alarms on normal clips that the fit has not seen: python docs/false_alarms.py UCSDped2/Train"""

import sys
from pathlib import Path

import numpy as np

import vparse

RATES = (0.01, 0.02, 0.05, 0.1, 0.2)
FOLDS = 4

clips = sorted(path for path in Path(sys.argv[1]).iterdir() if not path.name.startswith("."))
alarms = []
for fold in range(FOLDS):
    held_out = clips[fold::FOLDS]
    scene = vparse.fit([clip for clip in clips if clip not in held_out], verify="none")
    thresholds = [scene.revised(settings={"score.false_alarms": rate}).threshold for rate in RATES]
    scores = [result.score for clip in held_out for result in vparse.stream(scene, clip, verify="none")]
    alarms.append(np.greater.outer(scores, thresholds))
    print(f"fold {fold}:", np.round(100 * alarms[-1].mean(axis=0), 1))
print("all:   ", np.round(100 * np.vstack(alarms).mean(axis=0), 1), "asked:", np.multiply(100, RATES))
