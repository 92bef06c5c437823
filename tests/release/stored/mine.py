"""A user's model: a new observed node, a cost that learns, and a read-out."""

import numpy as np

from vparse import Cost, Readout, models


def tone(window, frames):
    return [crop.mean() for crop in window.crops(frames)]


class Tone(Cost):
    spread = 60.0

    def learn(self, objects):
        return {"usual": objects["tone"] @ objects.members / (objects.members.sum(axis=0) + 1e-9)}

    def cost(self, window):
        return np.minimum(np.abs(window["tone"][:, None] - self.learned["usual"]) / self.spread, 2)


class Hurry(Readout):
    reason = "hurries"

    def learn(self, objects):
        return {"pace": objects.typical_pace}

    def score(self, objects):
        return np.hypot(*objects.pace.T) / self.learned["pace"]


def model():
    return models.stvp().observe("tone", tone).add("m", Tone("tone", name="shade")).add("a", Hurry("l"))
