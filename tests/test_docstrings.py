"""Each public call documents its arguments, and its examples give the output that they show."""

import doctest
import inspect
import re

import numpy as np
import pytest

import fblmodel as fbl

RESULTS = (fbl.Result, fbl.BatchResult, fbl.ModelResult, fbl.ModelBatch, fbl.Study, fbl.Report)


def is_called_by_users(thing):
    """Users receive results and catch errors, but construct neither."""
    return thing not in RESULTS and not (inspect.isclass(thing) and issubclass(thing, Exception))


def public_calls():
    """The public names, and the public methods of those that are classes."""
    for name in fbl.__all__:
        thing = getattr(fbl, name)
        yield name, thing
        for attribute, member in vars(thing).items() if inspect.isclass(thing) else ():
            if inspect.isfunction(member) and not attribute.startswith("_"):
                yield f"{name}.{attribute}", member


CALLS = dict(public_calls())


def documented_arguments(docstring):
    """The names under the heading Parameters, where an entry reads `a, b : type`."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}$", docstring, flags=re.MULTILINE)
    section = dict(zip(parts[1::2], parts[2::2], strict=True)).get("Parameters", "")
    entries = re.findall(r"^(\S.*?)(?: :.*)?$", section, flags=re.MULTILINE)
    return [name.strip("* ") for entry in entries for name in entry.split(",")]


@pytest.mark.parametrize("name", [name for name in CALLS if is_called_by_users(CALLS[name])])
def test_the_documented_arguments_are_those_of_the_signature(name):
    arguments = [key for key in inspect.signature(CALLS[name]).parameters if key != "self"]
    assert sorted(documented_arguments(inspect.getdoc(CALLS[name]) or "")) == sorted(arguments)


@pytest.mark.parametrize("name", [name for name in CALLS if is_called_by_users(CALLS[name])])
def test_help_does_not_spell_out_numpys_array_types(name):
    assert "_SupportsArray" not in str(inspect.signature(CALLS[name]))


@pytest.mark.parametrize("name", CALLS)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docstring = inspect.cleandoc(CALLS[name].__doc__ or "")
    assert docstring, f"{name} has no docstring."
    test = doctest.DocTestParser().get_doctest(docstring, {"fbl": fbl, "np": np}, name, None, 0)
    if name in fbl.__all__ and is_called_by_users(CALLS[name]):
        assert test.examples, f"{name} has no example."
    report = []
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    assert not runner.run(test, out=report.append).failed, "".join(report)
