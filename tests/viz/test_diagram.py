import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from vparse import Cost, InputError, Model, Readout, draw_model, models

PAPER = "d o, d m, o m, m l, l f, o f, m f, o a, m a, a a_pixel, f a_pixel"


def crowded():
    """More nodes, ten terms on one, a node without edges, and an edge from a pixel back to a hypothesis."""
    model = models.stvp()
    for name in ("colour_histogram", "aspect", "unused"):
        model = model.observe(name, lambda window, frames: window.height)
    terms = [Cost(("aspect", "colour_histogram")[n % 2], name=f"a_rather_long_name_{n}") for n in range(9)]
    model = model.add("o", *terms).add("m", Cost("aspect", name="<script>$x^$"))
    model.plate("h").readout("second", Readout("f", "l", name="mine"))
    return model


def bare():
    model = Model("bare")
    model.plate("h").switch("o")
    return model


def drawn(model, size=(12, 5)):
    canvas = FigureCanvasAgg(Figure(size))
    ax = draw_model(model, canvas.figure.add_subplot())
    canvas.draw()
    return ax


def shapes(ax, kind):
    found = (patch for patch in ax.patches if (patch.get_gid() or "").startswith(f"{kind} "))
    return {patch.get_gid().removeprefix(f"{kind} "): patch for patch in found}


def points(patch):
    """Many points along a line, in display coordinates."""
    curves = patch.get_path().transformed(patch.get_transform()).iter_bezier()
    return np.vstack([curve(np.linspace(0, 1, 40)) for curve, _ in curves])


def test_stvp_has_the_papers_eleven_arrows():
    edges = shapes(drawn(models.stvp()), "edge")
    assert set(edges) == {pair.replace(" ", " to ") for pair in PAPER.split(", ")}


def test_a_removed_term_leaves_the_picture_with_its_edge():
    ax = drawn(models.stvp().without("objectness").reweight("velocity", 0.5))
    texts = {text.get_text() for text in ax.texts}
    assert "d to o" not in shapes(ax, "edge")
    assert "objectness" not in texts
    assert "0.5 × velocity" in texts


def test_only_observed_nodes_are_shaded():
    nodes = shapes(drawn(models.stvp()), "node")
    assert {name for name, node in nodes.items() if node.get_facecolor()[:3] != (1, 1, 1)} == {"d", "l", "f"}


@pytest.mark.parametrize(
    ("declare", "size"), [(models.stvp, (4, 4)), (models.alarm, (6, 3)), (crowded, (12, 5)), (bare, (6, 3))]
)
def test_nothing_hides_anything(declare, size):
    model = declare()
    ax = drawn(model, size)
    labels = [text.get_window_extent() for text in ax.texts]
    nodes = {name: patch.get_window_extent() for name, patch in shapes(ax, "node").items()}
    plates = {name: patch.get_window_extent() for name, patch in shapes(ax, "plate").items()}
    assert {*model.nodes, *model.terms} <= {text.get_text() for text in ax.texts}
    for boxes in (labels, nodes.values(), plates.values()):
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.bbox.count_contains(label.corners()) == 4 for label in labels)
    for name, box in nodes.items():
        assert plates[model.nodes[name].plate].count_contains(box.corners()) == 4
    for name, edge in shapes(ax, "edge").items():
        line, (parent, child) = points(edge), name.split(" to ")
        assert nodes[parent].padded(1).contains(*line[0])
        assert nodes[child].padded(1).contains(*line[-1])
        others = [box for node, box in nodes.items() if node not in (parent, child)]
        assert not any(box.count_contains(line) for box in [*labels, *others])


def test_without_axes_it_makes_a_figure():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = draw_model(models.alarm()).figure
    assert figure is pyplot.gcf()
    pyplot.close(figure)


def test_a_name_is_no_model():
    with pytest.raises(InputError, match=r"models\.stvp\(\)"):
        draw_model("stvp")
