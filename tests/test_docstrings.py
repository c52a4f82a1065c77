"""Every public name explains its arguments and its result, and has an example that is true."""

import doctest
import inspect
import operator
import re

import numpy as np
import pytest
from support import cli

import fe_efa as fe

NAMES = [name for name in fe.__all__ if name != "fd"] + [f"fd.{name}" for name in fe.fd.__all__]


def own_arguments(thing):
    """The arguments of a function or a constructor, without private and inherited ones."""
    if not inspect.isclass(thing):
        return list(inspect.signature(thing).parameters)
    return [name for name in inspect.get_annotations(thing) if not name.startswith("_")]


@pytest.mark.parametrize("name", NAMES)
def test_the_docstring_explains_each_argument_and_the_result(name):
    thing = operator.attrgetter(name)(fe)
    text = inspect.getdoc(thing)
    explained = re.findall(r"^    (\w+): \S", text, re.M)
    assert [argument for argument in own_arguments(thing) if argument not in explained] == []
    if inspect.isfunction(thing):
        assert ("Returns:" in text) == (inspect.signature(thing).return_annotation is not None)
        assert re.search("[Cc]ollective|MPI", text)


@pytest.mark.parametrize("name", NAMES)
def test_the_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(operator.attrgetter(name)(fe))
    for command in re.findall(r"`fe-efa (\w+ [^`]+)`", text):
        assert cli(*command.split()).returncode == 0
    example = doctest.DocTestParser().get_doctest(text, {"fe": fe, "np": np}, name, None, None)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed
