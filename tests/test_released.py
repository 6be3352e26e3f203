"""Code that was written for the release still imports, and its calls are still valid.

`released.json` holds the public names of commit 69f54aa. To record another release, run this file
as a script with that release alone on `PYTHONPATH`.
"""

import enum
import inspect
import json
import pkgutil
from importlib import import_module
from pathlib import Path

import pytest

DATA = Path(__file__).with_name("released.json")
PACKAGES = (
    "cli core criteria datasets functions io learned operators plot problem problems solvers sysid"
)
# The docs point to this module, which had no `__all__`.
FORMS = ("Posed", "balanced", "dual", "primal_or_dual", "split", "swapped")
# How `solve` drove an adjoint. It took a private `Stopping`, so no user could call it.
INTERNAL = ("Implicit.run", "Unrolled.run")
CALL, BASE = "()", "<"


def default(value):
    is_literal = value is None or isinstance(value, int | float | str | tuple)
    return repr(value) if is_literal else f"<{getattr(value, '__name__', type(value).__name__)}>"


def parameters(function):
    """Such as ["x/", "step=1.0", "*rest", ":tol=None", "**options"]; `:` is keyword-only."""
    forms = ("{}/", "{}", "*{}", ":{}", "**{}")
    return [
        forms[p.kind].format(p.name) + ("" if p.default is p.empty else f"={default(p.default)}")
        for p in inspect.signature(function).parameters.values()
    ]


def describe(thing):
    """The parameters of `thing` and of each public method; None for a property or a field."""
    if not inspect.isclass(thing):
        return {CALL: parameters(thing)} if callable(thing) else {}
    if issubclass(thing, enum.Enum):
        found = {name: repr(member.value) for name, member in thing.__members__.items()}
    else:
        # The metaclass of a module hides its signature.
        constructor = thing.__new__ if issubclass(thing, tuple) else thing.__init__
        found = {CALL: parameters(constructor)[1:]}
    for owner in thing.__mro__:
        if owner.__module__.startswith("jaxnn"):
            for name in [*vars(owner), *inspect.get_annotations(owner)]:
                if f"{owner.__name__}.{name}" in INTERNAL:
                    continue
                if not name.startswith("_") or name in ("__call__", "__matmul__"):
                    member = getattr(thing, name, None)
                    is_method = inspect.isfunction(member) or inspect.ismethod(member)
                    found.setdefault(name, parameters(member) if is_method else None)
    return found


def accepts(now, then):
    """Whether every call that the parameters `then` took means the same to `now`."""
    is_kept = lambda new, old: new == old or ("=" not in old and new.startswith(f"{old}="))
    by_position = lambda listed: [p for p in listed if not p.startswith((":", "**"))]
    return (
        all(map(is_kept, by_position(now), by_position(then)))
        and all(any(is_kept(new, old) for new in now) for old in then)
        and all(new in then or "=" in new or new.startswith("*") for new in now)
    )


def promised(name, released):
    """An entry lists only what differs from that of its base, or of its first name."""
    entry = dict(released[name])
    return (promised(entry.pop(BASE), released) if BASE in entry else {}) | entry


def record():
    modules = ["jaxnn", *(f"jaxnn.{name}" for name in PACKAGES.split())]
    names = [f"{module}.{name}" for module in modules for name in import_module(module).__all__]
    names += [f"jaxnn.solvers.forms.{name}" for name in FORMS]
    things = {name: pkgutil.resolve_name(name) for name in names}
    lines = []
    for name, thing in things.items():
        entry = describe(thing)
        family = thing.__mro__ if inspect.isclass(thing) else [thing]
        first = (next((n for n, t in things.items() if t is one), name) for one in family)
        if base := next((other for other in first if other != name), None):
            inherited = describe(things[base]).items()
            entry = {BASE: base} | dict(item for item in entry.items() if item not in inherited)
        lines.append(f"{json.dumps(name)}:{json.dumps(entry, separators=(',', ':'))}")
    DATA.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record()
RELEASED = json.loads(DATA.read_text())


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_the_same_calls(name):
    module, _, attribute = name.rpartition(".")
    thing = getattr(import_module(module), attribute)
    assert attribute in import_module(module).__all__
    if inspect.isclass(thing) and BASE in RELEASED[name]:
        assert issubclass(thing, pkgutil.resolve_name(RELEASED[name][BASE]))
    found, broken = describe(thing), {}
    for member, then in promised(name, RELEASED).items():
        now = found.get(member, "absent")
        is_call = isinstance(then, list) and isinstance(now, list)
        if not (accepts(now, then) if is_call else now == then):
            broken[member] = f"was {then}, is {now}"
    assert not broken


@pytest.mark.parametrize(
    ("function", "is_valid"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a=0, b=1, d=3, *, e=4, c=2, **more: 0, True),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, b, *, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, /, b=1, *, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_a_changed_signature_is_noticed(function, is_valid):
    assert accepts(parameters(function), parameters(lambda a, b=1, *, c=2: 0)) == is_valid
