"""What a pickle holds: a public class, named by its public module, and versioned plain data.

Private modules and classes are then free to move and to change.
"""

from __future__ import annotations

from collections.abc import Iterable
from types import FunctionType
from typing import Any, ClassVar

from edaopt._stored._first_release import upgrade

_PLAIN = "_edaopt"


class Stored:
    """The base of every public class that can be pickled.

    Attributes are pickled as they are, so those of a user's subclass survive. The ones named in
    ``_rebuilt``, by any base class, are left out: `_to_plain` describes them with built-in types,
    arrays and the user's own objects, and `_from_plain` builds them again.

    Raise ``_state_version`` when that description changes, and go on reading the earlier ones.
    """

    _state_version: ClassVar[int] = 1
    _rebuilt: ClassVar[tuple[str, ...]] = ()

    def _to_plain(self) -> dict[str, Any]:
        return {}

    def _from_plain(self, plain: dict[str, Any]) -> None:
        """The other attributes are already set. ``plain["version"]`` is the writer's version."""

    def __getstate__(self) -> dict[str, Any]:
        rebuilt = {name for cls in type(self).__mro__ for name in vars(cls).get("_rebuilt", ())}
        state = {name: value for name, value in vars(self).items() if name not in rebuilt}
        return state | {_PLAIN: {"version": self._state_version, **self._to_plain()}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, name = dict(state), public_class(type(self)).__name__
        plain = attributes.pop(_PLAIN, None) or {"version": 1, **upgrade(name, attributes)}
        if plain["version"] not in range(1, self._state_version + 1):
            raise ValueError(
                f"This {name} was pickled in format version {plain['version']!r}, and this edaopt "
                f"reads up to version {self._state_version}. Upgrade edaopt."
            )
        vars(self).update(attributes)
        self._from_plain(plain)
        # Rebuilding may set some of them afresh, but the stored values have the last word.
        vars(self).update(attributes)


def public_class(cls: type) -> Any:
    """The class itself, or the one of ours that a subclass derives from."""
    paths = ((base, base.__module__) for base in cls.__mro__)
    return next(b for b, path in paths if path.split(".")[0] == "edaopt" and "._" not in path)


def publish(module: str, items: Iterable[Any]) -> None:
    """Make classes and functions name a public module as their own, which pickles then record."""
    for item in items:
        if isinstance(item, (type, FunctionType)):
            # doctest passes over methods whose module is not that of their class.
            methods = [member for member in vars(item).values() if isinstance(member, FunctionType)]
            for named in (item, *methods):
                named.__module__ = module
