"""pytest gives a doctest its module's names; a reader who pastes it has none of them."""

import doctest
import importlib
import pkgutil

import oneshot


def test_every_example_runs_as_pasted():
    runner = doctest.DocTestRunner(verbose=False)
    for found in pkgutil.walk_packages(oneshot.__path__, "oneshot."):
        for example in doctest.DocTestFinder().find(importlib.import_module(found.name), globs={}):
            runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
