"""Every public name has a numpydoc docstring whose examples run."""

import doctest
import inspect
from functools import cached_property
from operator import attrgetter

import control as ct
import numpy as np
import pytest
from numpydoc.validate import Validator, validate

import control_dist as cd

# Our summaries start on the line of the quotes. An extended summary and "See Also" are optional.
OPTIONAL = {"GL01", "ES01", "SA01"}
# A property, an exception or a module is described, but is not called as an example would show.
OPTIONAL_UNLESS_CALLED = {"EX01"}


def own_members(cls):
    """The public methods and properties that this package, and no exported base, gives a class."""
    exported = [getattr(cd, name) for name in cd.__all__]
    for base in cls.__mro__:
        if not base.__module__.startswith("control_dist") or (base is not cls and base in exported):
            return
        for name, member in vars(base).items():
            described = inspect.isfunction(member) or isinstance(member, property | cached_property)
            if described and not name.startswith("_"):
                yield name


def public_names():
    for name in cd.__all__:
        yield name
        thing = getattr(cd, name)
        if inspect.ismodule(thing):
            yield from (f"{name}.{member}" for member in thing.__all__)
        elif inspect.isclass(thing):
            yield from (f"{name}.{member}" for member in own_members(thing))


def is_called(name):
    thing = attrgetter(name)(cd)
    return callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception))


NAMES = list(public_names())


def test_methods_properties_and_models_are_among_the_names():
    assert {"Network.lft", "Network.dynamics", "Controller.gamma", "models.cycle"} <= set(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_docstring_follows_numpydoc(name, monkeypatch):
    # numpydoc 1.11 fails to find this line in a module that only imports, and we do not need it.
    monkeypatch.setattr(Validator, "source_file_def_line", None)
    optional = OPTIONAL if is_called(name) else OPTIONAL | OPTIONAL_UNLESS_CALLED
    errors = validate(f"control_dist.{name}")["errors"]
    assert [error for error in errors if error[0] not in optional] == []


@pytest.mark.usefixtures("shown")
@pytest.mark.parametrize(
    "name", [name for name in NAMES if ">>>" in (attrgetter(name)(cd).__doc__ or "")]
)
def test_docstring_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, predefined = attrgetter(name)(cd).__doc__, {"cd": cd, "ct": ct, "np": np}
    examples, report = doctest.DocTestParser().get_doctest(text, predefined, name, None, 0), []
    result = doctest.DocTestRunner(verbose=False).run(examples, out=report.append)
    assert result.attempted and not result.failed, "".join(report)
