"""The kinds of term, of which `Likelihood` has its own file. A term of one's own subclasses one of them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Union

import numpy as np
from numpy.typing import ArrayLike

from vparse.errors import ModelError
from vparse.model.likelihood import Likelihood as Likelihood
from vparse.model.term import Term
from vparse.settings import Value
from vparse.solve import Extra
from vparse.types import Array
from vparse.vision.objects import Objects, Track
from vparse.vision.window import Nearby, Window

if TYPE_CHECKING:
    import cvxpy as cp

    from vparse.model.graph import Node

Convex = Union["cp.Expression", "cp.Constraint", Sequence[Union["cp.Expression", "cp.Constraint"]]]


class Cost(Term):
    """A term that prices switching a hypothesis on with a prototype, and so is linear in z.

    Subclass it and define `cost`. It belongs on any node of the plate "h" but a read-out. Keep a ceiling on
    the price: an object that is too dear is switched off, and never scored. To score it without that ceiling,
    define `surprise` too. `Term` describes the parameters and the settings.

    Examples
    --------
    >>> import numpy as np
    >>> from vparse import Cost, models
    >>> from vparse.testing import sample_window
    >>> class Tall(Cost):
    ...     nats = 2.0  # a setting
    ...
    ...     def cost(self, window):
    ...         return np.clip(self.nats * (window.scale - 1), 0, 3)
    >>> model = models.default().add("o", Tall()).configure({"tall.nats": 4})
    >>> model.terms["tall"]
    Tall(nats=4.0)
    >>> model.terms["tall"].cost(sample_window()).shape
    (12,)
    """

    nodes = ("switch", "choice", "observed")
    formula = "Σ z[h, k] · cost[h, k]"

    def cost(self, window: Window) -> Array:
        """Price each hypothesis. A subclass must define it; it is not called where there is none.

        Parameters
        ----------
        window : Window, Evidence or Arrays
            What is being parsed, with H hypotheses.

        Returns
        -------
        (H,) or (H, K) ndarray
            The finite price in nats, for all K prototypes alike or for each. It may be negative. A term that
            depends on several choices has an axis for each: its parents', and then its own node's.
        """
        raise ModelError(f"term {self.name!r} is a Cost, so define its method cost(self, window)")

    def constant(self, window: Window) -> float:
        """Give what the term adds to the energy with every hypothesis off.

        Parameters
        ----------
        window : Window or Evidence
            What is being parsed, with H hypotheses.

        Returns
        -------
        float
            In nats. By default, 0.
        """
        return 0.0

    def surprise(self, window: Window, choice: Array) -> Array:
        """Say how abnormal each selected hypothesis is. By default, that is the price paid.

        Parameters
        ----------
        window : Window
            What was parsed, with H hypotheses.
        choice : (H,) ndarray of int
            Each hypothesis's prototype, or -1 where it is off.

        Returns
        -------
        (N,) ndarray
            A value for each of the N hypotheses with `choice >= 0`, in order. It is higher for the more
            abnormal, in any unit, since `fit` calibrates it.
        """
        cost = np.asarray(self.cost(window), float).reshape(len(choice), -1)
        on = np.flatnonzero(choice >= 0)
        return cost[on, choice[on] if cost.shape[1] > 1 else 0]


class Transition(Cost):
    """A cost, and a noisy-OR row for each object of the neighbouring windows. `terms.Continuity` is one."""

    needs = ("switch",)

    def rows(self, window: Window, nearby: Nearby) -> tuple[Array, float, float]:
        """The chance (N, H) that each hypothesis explains each object, the rows' leak, and their weight."""
        raise NotImplementedError


class Penalty(Term):
    """A term for any convex penalty or constraint on z, written as a CVXPY expression.

    Give it a function, or subclass it and define `penalty`. It belongs on the switch or the choice. Smooth
    penalties, linear constraints, and hinges such as `cp.pos(cp.sum(z) - 10)` or their squares take the fast
    path. Any other convex term goes to CVXPY, which is far slower, and one that is not convex is refused.
    Rounding respects constraints. An atom's domain is one: `cp.power(x, 3)` forces x ≥ 0, so write
    `cp.power(cp.pos(x), 3)` for a soft limit. A problem with a penalty can be saved only as `.cbf`.

    It may hold a `cp.Parameter`, and continuous variables of its own, which CVXPY minimises together with z.
    The value of each such `cp.Variable` is that for the z of the latest solution or parse.

    Parameters
    ----------
    name : str, optional
        Its name. By default, the class's in lower case with underscores.
    function : callable, optional
        `function(z, window)`, which returns what `penalty` does. A subclass that defines that needs none.
    *parents : Node or str
        The nodes on which it depends, or their names.
    gradient : callable, optional
        `gradient(z, window)` gets an array (H, K), and returns the penalty's gradient in that shape. It only
        saves time: by default, CVXPY differentiates. A subclass may define it as a method.
    **settings : bool, int, float or str
        Values for its settings, such as `weight`, which scales expressions but not constraints.

    Examples
    --------
    Red and blue explain three pixels best, unless only one hypothesis may be on:

    >>> import cvxpy as cp
    >>> from vparse import Penalty, models
    >>> evidence = models.overlap_evidence().given(top=True, middle=True, bottom=True)
    >>> print(models.overlap().compile(evidence).solve().round().z.sum())
    2.0
    >>> capped = models.overlap().add("o", Penalty("cap", lambda z, window: cp.sum(z) <= 1))
    >>> print(capped.compile(evidence).solve().round().z.sum())
    1.0
    """

    nodes = ("switch", "choice")
    formula = "a convex function of z"
    gradient: Callable[..., Array] | None = None
    _function: Callable[["cp.Variable", Window], Convex] | None = None

    def __init__(
        self,
        name: str | None = None,
        function: Callable[["cp.Variable", Window], Convex] | None = None,
        *parents: "Node | str",
        gradient: Callable[[Array, Window], Array] | None = None,
        **settings: Value,
    ) -> None:
        if not isinstance(name, str | None):
            raise ModelError("a Penalty takes its name first: Penalty('count', lambda z, window: ...)")
        super().__init__(*parents, name=name, **settings)
        self._function = function
        if gradient is not None:
            self.gradient = gradient

    def penalty(self, z: "cp.Variable", window: Window) -> Convex:
        """State the penalty or the constraints. By default, it calls the function that was given.

        Parameters
        ----------
        z : (H, K) cvxpy.Variable
            A row for each hypothesis, and a column for each prototype or combination of states.
        window : Window, Evidence, Arrays or None
            What is being parsed. It is None for a penalty that was given to `Problem.add`.

        Returns
        -------
        cvxpy.Expression, cvxpy.Constraint, or a list of them
            An expression is a convex scalar, in nats. The list may be empty.
        """
        if self._function is None:
            raise ModelError(f"penalty {self.name!r} is empty; give it a function of (z, window)")
        return self._function(z, window)

    def extra(self, window: Any) -> Extra:
        """The term as the solvers take it.

        :meta private:
        """
        gradient = self.gradient and (lambda z: self.gradient(z, window))  # type: ignore[misc]
        return Extra(self.name, lambda z: self.penalty(z, window), gradient, self.weight)


class Readout(Term, fixed=["weight"]):
    """A term for how abnormal each object of a parse is. It takes no part in the parsing.

    Subclass it and define `score`, and `learn` if it compares with normal objects. It belongs on a read-out
    node of the plate "h". `fit` calibrates it on training objects that it has not learned from. A scene keeps
    its training objects, so `Scene.revised` can change read-outs without another fit. `Term` describes the
    parameters and the settings.

    Examples
    --------
    >>> import numpy as np
    >>> from vparse import Readout, models
    >>> from vparse.testing import check_term
    >>> class Lingering(Readout):
    ...     reason = "stands still"
    ...
    ...     def learn(self, objects):
    ...         return {"pace": np.median(np.hypot(*objects.pace.T))}
    ...
    ...     def score(self, objects):
    ...         return -np.log(np.hypot(*objects.pace.T) / self.learned["pace"] + 0.1)
    >>> check_term(Lingering())
    >>> models.default().add("a", Lingering("l")).terms["lingering"]
    Lingering(l)
    """

    nodes = ("readout",)

    def score(self, objects: Objects) -> Array:
        """Say how abnormal each object is. A subclass must define it.

        Parameters
        ----------
        objects : Objects
            The N objects of one window's parse; there is at least one.

        Returns
        -------
        (N,) ndarray
            Finite values, higher for the more abnormal, in any unit.
        """
        raise ModelError(f"term {self.name!r} is a Readout, so define its method score(self, objects)")

    def most_nats(self, values: Array) -> Array | float:
        """The most that −log p may be at some values, whatever the training footage shows.

        :meta private:
        """
        return np.inf

    def sources(self, objective: Sequence[Term]) -> Sequence[Term]:
        """The terms that get a share of the score through this one.

        :meta private:
        """
        return (self,)


class TrackReadout(Term, fixed=["weight", "unit", "held_out"]):
    """A term for how abnormal each track is, given its history so far. It takes no part in the parsing.

    Subclass it and define `score`. It belongs on a read-out node of the plate "track". `learn`, if it is
    defined, gets the finished tracks of the training footage. `fit` calibrates the term on the highest value
    of each held-out track, so that a track is one sample. What hardly any normal track shows cannot be
    calibrated so: such a term states its own tail probability, by the class attribute `unit`. `Term`
    describes the parameters.

    Attributes
    ----------
    unit : float
        The value that is worth one nat, so that a normal track reaches v with the chance
        exp(−v / unit). The default, 0, lets `fit` learn that chance. Beside the default model's other
        reasons, an alarm takes 8 to 10 units.
    held_out : bool
        True by default. If false, the term has learned from the very tracks on which the alarm
        threshold is set, and so what is merely rare among them does not raise it.

    Examples
    --------
    >>> import numpy as np
    >>> from vparse import TrackReadout, models
    >>> from vparse.testing import check_term
    >>> class Pacing(TrackReadout):
    ...     reason = "walks up and down"
    ...
    ...     def score(self, tracks):  # the way that each has gone, less how far it got
    ...         steps = [np.diff(track.place, axis=0) for track in tracks]
    ...         return [np.hypot(*path.T).sum() - np.hypot(*path.sum(axis=0)) for path in steps]
    >>> check_term(Pacing())
    >>> models.default().add("a_track", Pacing("l")).terms["pacing"]
    Pacing(l)
    """

    plate = "track"
    nodes = ("readout",)

    unit: ClassVar[float] = 0.0
    held_out: ClassVar[bool] = True

    def score(self, tracks: Sequence[Track]) -> ArrayLike:
        """Say how abnormal each track is so far. A subclass must define it; it is called once a window.

        Parameters
        ----------
        tracks : sequence of Track
            The N tracks that are in view, up to and with this window; there is at least one.

        Returns
        -------
        (N,) array_like
            Finite values, higher for the more abnormal, in any unit.
        """
        raise ModelError(f"term {self.name!r} is a TrackReadout, so define its method score(self, tracks)")


class PixelReadout(Term, fixed=["emphasis"]):
    """A term for how abnormal each pixel is, given its frame's objects. It paints the pixel maps.

    Subclass it and define `paint`. It belongs on a read-out node of the plate "pixel". Of several, a pixel
    takes the highest value. `Term` describes the parameters and the settings.
    """

    plate = "pixel"
    nodes = ("readout",)

    def paint(self, probability: Array, boxes: Array, scores: Array) -> Array:
        """Paint one frame's map. A subclass must define it.

        Parameters
        ----------
        probability : (h, w) ndarray
            Each pixel's probability of being foreground, at the working scale.
        boxes : (N, 4) ndarray
            The objects' centre x, centre y, width and height, in those pixels.
        scores : (N,) ndarray
            The objects' scores.

        Returns
        -------
        (h, w) ndarray
            Finite values from 0 up, higher for the more abnormal.
        """
        raise ModelError(f"term {self.name!r} is a PixelReadout, so define its method paint")
