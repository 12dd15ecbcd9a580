"""The public surface changes only on purpose.

signatures.txt has a line for each public name, method and parameter. A released line never goes or
changes. After adding to the surface, run ``python -m tests.test_signatures`` to write it again.
"""

import dataclasses
import inspect
import re
from pathlib import Path

import edaopt

SNAPSHOT = Path(__file__).with_name("signatures.txt")
SUBMODULES = [name for name in dir(edaopt) if name not in edaopt.__all__]


def parameters(path, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{position}: "
        text = str(parameter.replace(annotation=parameter.empty))
        yield f"{path}({place}{re.sub(' at 0x[0-9a-f]+', '', text)})"


def members(cls):
    """What our own classes define. The hosts' methods vary with their versions."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("edaopt")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(n for n in names if not n.startswith("_") and not re.match(r"set_\w+_request", n))


def describe(path, item):
    yield path
    if inspect.isroutine(item):
        yield from parameters(path, item)
    elif inspect.isclass(item):
        yield from parameters(path, item)
        for name in members(item):
            member = getattr(item, name, None)
            yield from describe(f"{path}.{name}", member if callable(member) else None)


def surface():
    for module in [edaopt, *(getattr(edaopt, name) for name in SUBMODULES)]:
        for name in sorted(module.__all__):
            yield from describe(f"{module.__name__}.{name}", getattr(module, name))


def test_the_public_surface_is_the_recorded_one():
    today, recorded = set(surface()), set(SNAPSHOT.read_text("utf-8").splitlines())
    assert not recorded - today, "users' programs rely on these"
    assert not today - recorded, "these would be promised for good"


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(surface()) + "\n", "utf-8")
