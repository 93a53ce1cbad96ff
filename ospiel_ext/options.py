"""Typed, documented and checked options, from which keyword arguments and flags are derived."""

import dataclasses
import functools
import inspect
import math
import numbers
import os
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import numpy as np

from ospiel_ext import errors

Values = dict[str, Any]  # of options, by name

_Options = TypeVar("_Options")
_Default = TypeVar("_Default")
_Result = TypeVar("_Result")


def option(
    default: _Default,
    help: str,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    choices: Sequence[str] | Callable[[], Sequence[str]] = (),
) -> _Default:
    """Declares an option, as a field of an `options` class.

    Args:
        default: its value unless one is given.
        help: a sentence for the command's help and the docs.
        low: the least number allowed. A number must also be finite.
        high: the greatest number allowed.
        choices: the names allowed, if it takes only some; or a function that lists them.

    Returns:
        The dataclass field.
    """
    details = {"help": help, "low": low, "high": high, "choices": choices}
    return dataclasses.field(default=default, metadata=details)


def preset_option(presets: Mapping[str, Values]) -> str:
    """Declares the choice among sets of defaults; by default, the first."""
    text = "A set of defaults. Other options override it."
    if "accelerator" in presets:
        text += " On a GPU or TPU the default is accelerator."
    return option(next(iter(presets)), text, choices=tuple(presets))


def share_option(default: _Default, help: str) -> _Default:
    """Declares a number from 0 to 1."""
    return option(default, help, low=0, high=1)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def options(cls: type[_Options]) -> type[_Options]:
    """Turns a class of options into a frozen dataclass.

    If the class has a `preset` option, the chosen preset replaces the defaults.

    Args:
        cls: a subclass of another configuration, whose fields are declared by `option`.

    Returns:
        The class.
    """
    made: Any = dataclasses.dataclass(frozen=True, kw_only=True)(cls)
    plain_init = made.__init__

    @functools.wraps(plain_init)
    def init(self: Any, **values: Any) -> None:
        plain_init(self, **self.presets.get(str(values.get("preset")), {}) | values)

    made.__init__ = init
    return made


class Option(NamedTuple):
    """The declaration of one option."""

    name: str
    kind: Any  # bool, int, float or str; Any for an option that only Python can give
    optional: bool  # whether None is allowed
    takes_objects: bool  # whether Python callers may pass an object of their own instead
    default: Any
    help: str
    low: float
    high: float
    choices: tuple[str, ...]

    def check(self, value: Any) -> Any:
        """Returns the value as the option's plain Python type, or raises if it is not allowed."""
        if value is None and self.optional:
            return None
        if self.takes_objects and not isinstance(value, str):
            return os.fspath(value) if isinstance(value, os.PathLike) else value
        if self.kind in (int, float):
            return check_number(self.name, value, self.kind, self.low, self.high)
        if self.kind is bool and not isinstance(value, bool | np.bool_):
            raise errors.InvalidArgumentError(f"{self.name} must be True or False, not {value!r}.")
        if self.choices and not (isinstance(value, str) and value in self.choices):
            raise errors.unknown_name(self.name, value, self.choices)
        return bool(value) if self.kind is bool else value


@options
class Options:
    """The base of every configuration. Values are checked when one is made."""

    # Named sets of defaults, for a configuration with a `preset` option.
    presets: ClassVar[dict[str, Values]] = {}
    # From the name that other algorithms have for an option to its name here.
    synonyms: ClassVar[dict[str, str]] = {}

    def __post_init__(self) -> None:
        for declared in self.declared():
            object.__setattr__(self, declared.name, declared.check(getattr(self, declared.name)))

    def is_changed(self, name: str) -> bool:
        """Returns whether an option differs from its default, which a preset may have set."""
        preset = self.presets.get(getattr(self, "preset", ""), {})
        return getattr(self, name) != preset.get(name, getattr(type(self), name))

    def only_for(self, name: str, applies: bool, setting: str) -> None:
        """Raises if an option was changed from its default where it would have no effect."""
        if not applies and self.is_changed(name):
            raise errors.InvalidArgumentError(
                f"{name} has an effect only with {setting}. Set that, or leave {name} out."
            )

    def with_defaults(self, defaults: Values) -> Self:
        """Returns the configuration with these values for the options that are None."""
        missing = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **missing)

    @classmethod
    def declared(cls) -> list[Option]:
        """Returns each option's type, default, help and range."""
        return list(map(_declaration, dataclasses.fields(cls)))

    @classmethod
    def defaults_among(cls, offered: Values) -> Values:
        """Returns those of the offered values that are among the choices of an option here."""
        return {
            declared.name: offered[declared.name]
            for declared in cls.declared()
            if offered.get(declared.name) in declared.choices
        }

    @classmethod
    def under_own_names(cls, values: Values) -> Values:
        """Returns the values with each synonym replaced."""
        for other, ours in cls.synonyms.items():
            if other in values and ours in values:
                raise errors.InvalidArgumentError(f"{other} and {ours} are one option; give one.")
        return {cls.synonyms.get(name, name): value for name, value in values.items()}

    @classmethod
    def from_values(cls, values: Values, owner: str) -> Self:
        """Returns the configuration with these values, and the defaults for the rest."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in values:
            if name not in known:
                raise errors.unknown_name(f"option of {owner}", name, known)
        return cls(**values)


def _declaration(field: dataclasses.Field[Any]) -> Option:
    """Returns what a field declares. One with a plain default has no help and no limits."""
    annotation = field.type
    if isinstance(annotation, str):  # as after `from __future__ import annotations`
        named = {"bool": bool, "int": int, "float": float, "str": str, "None": types.NoneType}
        kinds: Any = [named.get(word.strip(), Any) for word in annotation.split("|")]
    else:
        kinds = typing.get_args(annotation) or (annotation,)
    choices = field.metadata.get("choices", ())
    return Option(
        name=field.name,
        kind=kinds[0] if kinds[0] in (bool, int, float, str) else Any,
        optional=types.NoneType in kinds,
        takes_objects=Any in kinds,
        default=field.default,
        help=field.metadata.get("help", ""),
        low=field.metadata.get("low", -math.inf),
        high=field.metadata.get("high", math.inf),
        choices=tuple(choices() if callable(choices) else choices),
    )


def call_with_offered(factory: Callable[..., _Result], **offered: Any) -> _Result:
    """Calls a class or function with those of the offered arguments that it has parameters for."""
    return factory(**{name: value for name, value in offered.items() if takes(factory, name)})


def takes(factory: Callable[..., object], name: str) -> bool:
    """Returns whether a class or function has a parameter of this name."""
    return name in inspect.signature(factory).parameters


def check_number(
    name: str, value: Any, kind: type, low: float = -math.inf, high: float = math.inf
) -> Any:
    """Returns `value` as an int or a float, or raises an error that names the allowed range."""
    wanted = numbers.Integral if kind is int else numbers.Real
    is_number = isinstance(value, wanted) and not isinstance(value, bool)
    if is_number and low <= value <= high and abs(value) != math.inf:
        return kind(value)
    raise errors.InvalidArgumentError(
        f"{name} must be {describe_range(kind, low, high)}, not {value!r}."
    )


def describe_range(kind: type, low: float, high: float) -> str:
    """Returns, for instance, "an integer from 1 to 10"."""
    noun = "an integer" if kind is int else "a finite number"
    if high < math.inf:
        return f"{noun} from {low:,} to {high:,}" if low > -math.inf else f"{noun} up to {high:,}"
    return f"{noun} of at least {low:,}" if low > -math.inf else noun
