"""The library's doctests, run as a reader would paste them: without their module's names."""

import doctest
import importlib
import pkgutil

import pytest

import oneshot

MODULES = [oneshot.__name__, *(m.name for m in pkgutil.walk_packages(oneshot.__path__, "oneshot."))]
EXAMPLES = [
    example
    for name in MODULES
    for example in doctest.DocTestFinder().find(importlib.import_module(name), globs={})
    if example.examples
]


def test_the_examples_are_found():
    assert "oneshot.inference.study.study" in [example.name for example in EXAMPLES]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs_as_pasted(example):
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
