PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
CONSTRAINTS ?= -c constraints.txt
READY = $(VENV)/.installed

.PHONY: book preview test lint browser-test wheel-test refresh seeds benchmark clean

book: $(READY)
	$(BIN)/jupyter-book build . -W --keep-going --all

preview: $(READY)
	BOOK_PREVIEW=yes $(BIN)/jupyter-book build . -W --keep-going

test: $(READY)
	$(BIN)/pytest -n auto

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

browser-test: $(READY) | _build/html/index.html
	$(BIN)/pytest -n auto --dist load -m browser tests/book/test_browser.py

wheel-test: $(READY)
	$(BIN)/pytest -m wheel tests/publish/test_wheel.py

refresh: $(READY)
	$(BIN)/python scripts/refresh.py

seeds: $(READY)
	$(BIN)/python scripts/seeds.py

# The peers need an older pandas, so they get an environment of their own.
benchmark: $(READY)
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet -e . lifelines surpyval
	.venv-peers/bin/python benchmarks/peers.py
	$(BIN)/python benchmarks/release.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/search.py
	$(BIN)/python benchmarks/batches.py
	$(BIN)/python benchmarks/small_tests.py
	$(BIN)/python benchmarks/real_tests.py

clean:
	rm -rf _build

_build/html/index.html:
	$(MAKE) book

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $(CONSTRAINTS) -e ".[test]"
	touch $@
