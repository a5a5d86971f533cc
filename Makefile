PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
CONSTRAINTS ?= -c constraints.txt
READY = $(VENV)/.installed

.PHONY: book preview test sweep oldest-test pins lint browser-test wheel-test refresh seeds benchmark clean

book: $(READY)
	$(BIN)/jupyter-book build . -W --keep-going --all

preview: $(READY)
	BOOK_PREVIEW=yes $(BIN)/jupyter-book build . -W --keep-going

test: $(READY)
	$(BIN)/pytest -n auto

# Random designs and every public question. SWEEP is a range of seeds; `make test` tries 0:30.
SWEEP ?= 0:1000
sweep: $(READY)
	SWEEP=$(SWEEP) $(BIN)/pytest -n auto tests/test_sweep.py

# Each direct dependency at the lower bound that pyproject.toml gives it.
oldest-test: $(READY)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-oldest
	$(BIN)/uv pip install --quiet --python .venv-oldest --resolution lowest-direct -e ".[test]"
	.venv-oldest/bin/pytest -n auto

pins: $(READY)
	$(BIN)/python scripts/pins.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

browser-test: $(READY) | _build/html/index.html
	$(BIN)/pytest -n auto -m browser tests/book/test_browser.py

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
	$(BIN)/python benchmarks/lots.py
	$(BIN)/python benchmarks/shares.py
	$(BIN)/python benchmarks/report.py
	$(BIN)/python benchmarks/sweep.py

clean:
	rm -rf _build

_build/html/index.html:
	$(MAKE) book

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) scripts/install.py $(VENV) $(CONSTRAINTS)
	@touch $@
