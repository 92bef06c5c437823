"""An object detector from the Hugging Face hub or a folder. Only this file imports `transformers`."""

import copy
import math
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from vparse.errors import InputError
from vparse.io.arrays import Store, digest
from vparse.settings import suggest
from vparse.types import Array, PathLike

MIN_CONFIDENCE = 0.3  # of a box that is passed on; `fit` learns what those above it are worth
MAX_PROPORTION = 3  # of the longer side to the shorter, past which a picture is shrunk further
STRIDE = 32  # pixels of a convolutional backbone's coarsest cell
# People, vehicles, animals and bags, as COCO's and Pascal VOC's models name them.
USUAL_CLASSES = (
    *("person", "bicycle", "car", "motorcycle", "motorbike", "airplane", "aeroplane", "bus", "train"),
    *("truck", "boat", "skateboard", "bird", "cat", "dog", "horse", "sheep", "cow", "elephant", "bear"),
    *("zebra", "giraffe", "backpack", "handbag", "suitcase"),
)
NO_EXTRA = (
    "a pretrained detector needs the extra vparse[detector], and {} is missing; in the checkout of vparse, "
    "run: pip install '.[detector]'"
)


class Pretrained:
    """Gives an RGB frame's boxes. Several threads may call it at once."""

    def __init__(
        self, name: PathLike, classes: Iterable[str] | None, side: int, store: Store | None = None
    ) -> None:
        """`side` is the pixels of the shorter side of the picture that the network sees."""
        self.name, self._side, self._store = os.fspath(name), side, store
        self._processor, self._network = _load(self.name)
        self._labels: dict[int, str] = dict(self._network.config.id2label)
        self.classes = _chosen_classes(classes, self._labels.values(), f"the detector {self.name}")
        # Apple's GPU has no 64-bit floats.
        sums = [weights.cpu().double().sum().item() for weights in self._network.state_dict().values()]
        self.stamp = digest([[f"{total:.6g}" for total in sums], self._size(1, 1), MIN_CONFIDENCE])

    def __call__(self, image: Array) -> tuple[Array, Array]:
        """Rows (N, 5) of left, top, width and height in pixels and of confidence, and their labels (N,)."""
        entry = f"boxes-{self.stamp}/{digest(None, {'image': image})}" if self._store else ""
        rows = self._store.read(entry).get("rows") if self._store else None
        if rows is None:
            rows = self._detect(image)
            if self._store:
                self._store.write(entry, {"rows": rows})
        labels = np.array([self._labels.get(int(index), "") for index in rows[:, 5]], str)
        wanted = np.isin(labels, self.classes)
        return rows[wanted, :5], labels[wanted]

    def uncached(self) -> "Pretrained":
        """The same network, which neither reads nor writes a cache."""
        fresh = copy.copy(self)
        vars(fresh)["_store"] = None
        return fresh

    def _size(self, height: int, width: int) -> dict[str, dict[str, int]]:
        """What the processor is to make of a picture."""
        if self._processor.size.get("shortest_edge"):
            return {"size": {"shortest_edge": self._side, "longest_edge": MAX_PROPORTION * self._side}}
        # The others, such as RT-DETR, need whole cells, and a backbone of windows needs a square of them.
        backbone, cell = getattr(self._network.config, "backbone_config", self._network.config), STRIDE
        if windows := getattr(backbone, "num_windows_side", getattr(backbone, "num_windows", 0)):
            cell, width = math.lcm(STRIDE, windows * backbone.patch_size), height
        cells = max(1, round(self._side / cell))
        scale = cells * min(1 / min(height, width), MAX_PROPORTION / max(height, width))
        height, width = (cell * max(1, round(scale * length)) for length in (height, width))
        return {"size": {"height": height, "width": width}}

    def _detect(self, image: Array) -> Array:
        import torch

        torch.set_num_threads(1)  # its sums depend on that number, and results must not
        size = self._size(*image.shape[:2])
        inputs = self._processor(
            images=image.copy(), return_tensors="pt", input_data_format="channels_last", **size
        )
        try:
            with torch.inference_mode():
                outputs = self._network(**inputs.to(self._network.device))
        except RuntimeError as error:  # too few cells for its queries, or too little memory
            raise InputError(
                f"the detector {self.name} fails at a resolution of {self._side} ({_cause(error)}); "
                "set shortlist.resolution nearer to the size that it was trained at"
            ) from error
        parts = self._processor.post_process_object_detection(
            outputs, threshold=MIN_CONFIDENCE, target_sizes=[image.shape[:2]]
        )[0]
        corners, scores, labels = (parts[key].cpu().double().numpy() for key in ("boxes", "scores", "labels"))
        low, high = corners[:, :2], np.maximum(corners[:, 2:], corners[:, :2])
        # As a result folder keeps them, so that they give the same parse when they are read from there.
        rows = np.column_stack([low.round(2), (high - low).round(2), scores.round(6), labels])
        return rows[np.isfinite(rows).all(axis=1)]


def _chosen_classes(wanted: Iterable[str] | None, labels: Iterable[str], source: str) -> list[str]:
    """The `labels` that are wanted, in any case. By default the usual ones or, if it has none, all."""
    known = sorted(set(labels))
    if wanted is None:
        return [name for name in known if name.casefold() in USUAL_CLASSES] or known
    folded = {name.casefold() for name in wanted}
    if unknown := sorted(folded - {name.casefold() for name in known}):
        raise InputError(f"{source} has no class {unknown[0]!r}; {suggest(unknown[0], known)}")
    return [name for name in known if name.casefold() in folded]


def _cause(error: Exception) -> str:
    """The first sentence of a library's error."""
    return " ".join(str(error).split()).partition(". ")[0][:200]


def _load(name: str) -> tuple[Any, Any]:
    """The processor and the network. Neither a pickle nor the model's own code is ever run."""
    try:
        import torch
        import transformers
    except ImportError as error:
        raise InputError(NO_EXTRA.format(error.name)) from error

    notes = transformers.utils.logging
    level, bars = notes.get_verbosity(), notes.is_progress_bar_enabled()
    notes.set_verbosity_error()
    notes.disable_progress_bar()
    try:
        # A configuration may name a repository of code as its attention, so that is fixed here too.
        network, report = transformers.AutoModelForObjectDetection.from_pretrained(
            name,
            use_safetensors=True,
            trust_remote_code=False,
            attn_implementation="eager",
            dtype=torch.float32,
            output_loading_info=True,
        )
        processor = transformers.AutoImageProcessor.from_pretrained(name, trust_remote_code=False)
    except ImportError as error:
        raise InputError(NO_EXTRA.format(f"a library for {name}")) from error
    except Exception as error:  # each of its libraries has errors of its own
        raise InputError(
            f"cannot load the detector {name} ({_cause(error)}); name an object detector on the Hugging Face "
            "hub, or its folder. It must have safetensors weights, and need no code of its own"
        ) from error
    finally:
        notes.set_verbosity(level)
        if bars:
            notes.enable_progress_bar()
    if report["missing_keys"] or not hasattr(processor, "post_process_object_detection"):
        raise InputError(f"{name} is no trained object detector, as parts of it are missing; name another")
    network.config.anchor_image_size = None  # RT-DETR then lays out its anchors for each picture's size
    return processor, network.to(torch.accelerator.current_accelerator(check_available=True) or "cpu").eval()
