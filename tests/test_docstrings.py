"""Every public class and function says what its arguments are, and has an example that runs."""

import doctest
import inspect
import re

import matplotlib
import matplotlib.pyplot as plt
import pytest

import mmrjax as mj

PUBLIC = {name: getattr(mj, name) for name in mj.__all__ if name != "plots"}
PUBLIC |= {f"plots.{name}": getattr(mj.plots, name) for name in mj.plots.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(
        PUBLIC[name].__doc__, {"__name__": name}, name, "", 0
    )
    failed, tried = doctest.DocTestRunner().run(example)
    plt.close("all")
    assert tried and not failed


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - {"InputError", "FiniteGame"}))
def test_every_argument_is_described(name):
    described = re.findall(r"^ {4}([\w, ]+):", inspect.cleandoc(PUBLIC[name].__doc__), re.MULTILINE)
    arguments = set(inspect.signature(PUBLIC[name]).parameters)
    assert arguments <= set(", ".join(described).split(", "))
