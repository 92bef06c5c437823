"""What a term is, and how a failure of its code is reported under its name."""

import copy
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import Field
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np

from vparse.errors import ModelError
from vparse.io.user_code import blame
from vparse.settings import Value, convert, setting, suggest
from vparse.types import Array
from vparse.vision.pasting import broadcasts
from vparse.vision.table import Hypotheses

if TYPE_CHECKING:
    from vparse.model.graph import Node

T = TypeVar("T", bound="Term")


def per_row(what: str, values: object, rows: int, dimensions: int = 1, row: str = "hypothesis") -> Array:
    """`values` as finite numbers with a row for each of `rows` hypotheses, and at most `dimensions` axes."""
    array = _numbers(what, values)
    if array.ndim == 0 or len(array) != rows or array.ndim > dimensions or (rows and not array.size):
        wanted = f"({rows},)" if dimensions == 1 else f"({rows},) or ({rows}, ...)"
        raise ModelError(f"{what} gave the shape {array.shape}; return {wanted}, a row per {row}")
    return _finite(what, array)


def per_pixel(what: str, values: object, shape: tuple[int, ...], step: int = 1) -> Array:
    """Every `step`-th row and column of finite numbers that broadcast to `shape`. Short axes stay short."""
    array = _numbers(what, values)
    if not broadcasts(array.shape, shape):
        raise ModelError(f"{what} gave the shape {array.shape}; return {shape}, or what broadcasts to that")
    array = array.reshape((1,) * (len(shape) - array.ndim) + array.shape)
    return _finite(what, array[..., ::step, ::step] if step > 1 else array)


def scalar(what: str, value: object) -> float:
    """`value` as one finite number."""
    if (array := _numbers(what, value)).shape:
        raise ModelError(f"{what} gave the shape {array.shape}; return one number")
    return float(_finite(what, array))


def _numbers(what: str, values: object) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ModelError(f"{what} gave {type(values).__name__}; return an array of numbers")
    return array


def _finite(what: str, array: Array) -> Array:
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise ModelError(f"{what} gave NaN or infinity; return finite numbers, with np.clip if need be")
    return array


class Learned(dict[str, Array]):
    """A term's arrays, which say so when one is missing."""

    def __missing__(self, key: str) -> Array:
        remedy = suggest(key, self) if self else "return it from learn(), and fit the model"
        raise ModelError(f"nothing named {key!r} has been learned; {remedy}")


class Term:
    """The base of all terms: a piece of a model, with its settings and what it has learned.

    Do not subclass it directly, but one of its kinds: `Cost`, `Likelihood`, `Penalty`, `Readout`,
    `TrackReadout`, `PixelReadout`, or a step of `vparse.steps`.

    Class attributes that are numbers, booleans or text are a term's settings, which `Model.configure` and
    `--set` know as TERM.SETTING. Those that begin with an underscore are not, and nor are those that describe
    the class, such as `name`, `formula` and `reason`. Terms are values: `configured` and `fitted` return
    changed copies. A scene file holds a term's settings and arrays, but never its code.

    Parameters
    ----------
    *parents : Node or str
        The nodes on which it depends, or their names: the edges of the model's graph. A shipped term reads
        these. Yours may read others too, which become edges if its code spells their names out.
    name : str, optional
        Its name, which must be unique in the model. By default, the class's in lower case with underscores:
        `NoisyOr` is "noisy_or".
    **settings : bool, int, float or str
        Values for its settings.

    Attributes
    ----------
    name : str
        Its name.
    parents : tuple of str
        The names of its parents.
    learned : mapping of str to ndarray
        What `learn` returned. It is empty until the model is fitted.
    weight : float
        A setting: the factor on the term, in the energy and in the score. It is 1, and 0 switches it off.
        A `Readout` or a `TrackReadout` has `emphasis` alone, and takes a weight as its emphasis.
    emphasis : float
        A setting: its prior weight as a reason for being abnormal. It is 1, and with 0 it is no reason.
    formula : str
        What `vparse show` prints for it.
    reason : str
        What the report says of an object that it flags, such as "stands still".
    in_em : bool
        Whether a term of the energy learns in every M-step. If not, it learns once, after EM. One that
        depends on a choice beside the prototype always does.
    reads_measured : bool
        Whether a shipped term can take a node from `Model.observe` as a parent, and then reads that.
    plate : str
        The plate on which it belongs, or what a step works on.
    nodes : tuple of str
        The kinds of node that may hold it.
    needs : tuple of str
        The kinds of node that must be among its parents.
    setting_limits : dict
        By setting, its "meaning", "low", "high" and "choices", as far as they were declared.

    Raises
    ------
    InputError
        If a setting is unknown or out of range, or a parent is no node.
    """

    plate: ClassVar[str] = "h"
    nodes: ClassVar[tuple[str, ...]] = ()
    needs: ClassVar[tuple[str, ...]] = ()
    formula: ClassVar[str] = ""
    reason: ClassVar[str] = ""
    in_em: ClassVar[bool] = False
    reads_measured: ClassVar[bool] = False

    name: str = "term"
    parents: tuple[str, ...] = ()
    learned: Mapping[str, Array] = Learned()

    weight: float = setting(1.0, "factor on the term, in the energy and in the score", low=0, high=1e6)
    emphasis: float = setting(1.0, "its prior weight as a reason; 0 for none", low=0, high=1e6)

    setting_limits: ClassVar[dict[str, Mapping[str, Any]]] = {}
    _fixed: ClassVar[set[str]] = {"name", "plate", "formula", "reason", "in_em", "reads_measured"}

    def __init_subclass__(cls, fixed: Collection[str] = ()) -> None:
        """`fixed` names attributes that are no settings, of this class and of its subclasses."""
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
        cls._fixed = {*cls._fixed, *fixed}
        cls.setting_limits = {key: limits for key, limits in cls.setting_limits.items() if key not in fixed}
        _collect_settings(cls)

    def __init__(self, *parents: "Node | str", name: str | None = None, **settings: Value) -> None:
        self.name = name or self.name
        if odd := [parent for parent in parents if not (isinstance(parent, str) or hasattr(parent, "terms"))]:
            raise ModelError(f"term {self.name!r} takes nodes as parents, not {odd[0]!r}; name its settings")
        self.parents = tuple(parent if isinstance(parent, str) else parent.name for parent in parents)
        self._assign(settings)

    def learn(self, objects: Any) -> Mapping[str, Any]:
        """Learn from normal footage. Override it if the term has anything to learn; `fit` calls it.

        Parameters
        ----------
        objects : Objects or sequence of Track
            The objects of the training parses. A `TrackReadout` gets the finished training tracks.

        Returns
        -------
        dict of str to array_like
            Arrays of numbers by name. They come back as `self.learned`, and are stored in the scene.
        """
        return {}

    @property
    def learns(self) -> bool:
        """Whether its class defines `learn`."""
        return type(self).learn is not Term.learn

    @property
    def is_shipped(self) -> bool:
        """Whether its code is part of vparse, so that its class's name is enough to make it again.

        :meta private:
        """
        return type(self).__module__.startswith(("vparse.terms.", "vparse.scoring."))

    @property
    def settings(self) -> dict[str, Value]:
        """A dict of its settings' present values, by name."""
        return {key: getattr(self, key) for key in self.setting_limits}

    def configured(self, **settings: object) -> Self:
        """Return a copy with other settings.

        Parameters
        ----------
        **settings : bool, int, float or str
            New values. Text is converted to the setting's type.

        Returns
        -------
        Term
            The copy, which keeps what was learned.

        Raises
        ------
        InputError
            If a setting is unknown or out of range.
        """
        term = copy.copy(self)
        Term._assign(term, settings)
        return term

    def fitted(self, arrays: Mapping[str, Any]) -> Self:
        """Return a copy that has learned some arrays.

        Parameters
        ----------
        arrays : mapping of str to array_like
            Arrays of numbers by name, as `learn` returns them.

        Returns
        -------
        Term
            The copy, with these as `learned`.
        """
        if not isinstance(arrays, Mapping):
            raise ModelError(f"learn() of term {self.name!r} must return a dict of named arrays")
        term = copy.copy(self)
        term.learned = Learned({str(key): np.asarray(array) for key, array in arrays.items()})
        if odd := [key for key, array in term.learned.items() if array.dtype.kind not in "biuf"]:
            raise ModelError(f"{odd[0]!r}, learned by {self.name!r}, is no array of numbers; make it one")
        return term

    def _features(self, table: Hypotheses, usual: str, builtin: Array) -> Array:
        """(H, D): its measured parents side by side, in place of the `builtin` values of the node `usual`.

        If that node is a parent too, its values stand beside them.
        """
        given = [table[name] for name in self.parents if name in table.columns]
        if not given:
            return builtin
        columns = [builtin, *given] if usual in self.parents else given
        return np.hstack([column.reshape(len(table), -1).astype(float) for column in columns])

    def _assign(self, settings: Mapping[str, object]) -> None:
        settings, limits = dict(settings), self.setting_limits
        if "weight" in settings and "weight" in self._fixed:  # a read-out has one factor, by either name
            factors = {key: settings.pop(key, 1) for key in ("weight", "emphasis")}
            settings["emphasis"] = math.prod(
                convert(f"{self.name}.{key}", value, 1.0, limits["emphasis"])
                for key, value in factors.items()
            )
        for key, value in settings.items():
            if key not in limits:
                remedy = "set that attribute in a subclass" if key in self._fixed else suggest(key, limits)
                raise ModelError(f"term {self.name!r} has no setting {key!r}; {remedy}")
            setattr(self, key, convert(f"{self.name}.{key}", value, getattr(type(self), key), limits[key]))

    def __repr__(self) -> str:
        cls = type(self)
        changed = [f"{key}={value!r}" for key, value in self.settings.items() if value != getattr(cls, key)]
        if self.name != cls.name:
            changed.insert(0, f"name={self.name!r}")
        return f"{cls.__name__}({', '.join([*self.parents, *changed])})"


def learn(term: T, objects: Any) -> T:
    """The term, having learned from `objects`, or from tracks, if it learns at all."""
    if not term.learns:
        return term
    with blame(f"term {term.name!r}"):
        return term.fitted(term.learn(objects))


def _collect_settings(cls: type[Term]) -> None:
    """Note the settings of a class in `setting_limits`, and leave their defaults as its attributes."""
    annotations = getattr(cls, "__annotations__", {})
    for key, value in list(vars(cls).items()):
        if isinstance(value, Field):
            cls.setting_limits[key] = dict(value.metadata)
            setattr(cls, key, value.default)
        elif isinstance(value, Value) and not key.startswith("_") and key not in cls._fixed:
            cls.setting_limits.setdefault(key, {})
            # `leak = 1` on a float setting must not turn it into one of whole numbers.
            inherited = getattr(cls.__mro__[1], key, None)
            is_float = annotations.get(key) in (float, "float") or isinstance(inherited, float)
            if is_float and type(value) is int:
                setattr(cls, key, float(value))


_collect_settings(Term)
