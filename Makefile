# Every target sets up what it needs in .venv. Only Python 3.11 or newer and make are assumed.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint lab serve reproduce validate bench

demo: .venv/has-package
	$(BIN)/conebin demo --overwrite

test: MARKS = not slow
test-slow: MARKS = slow
test test-slow: .venv/has-test
	$(BIN)/python -m scripts.find_browser
	$(BIN)/python -m compileall -q analysis
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup -m "$(MARKS)"

lint: .venv/has-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

lab: .venv/has-lab
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/notebooks

serve: .venv/has-package
	$(BIN)/conebin serve

reproduce: .venv/has-package
	$(BIN)/conebin reproduce --overwrite

validate: .venv/has-test
	$(BIN)/python -m validation

bench: .venv/has-test
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

.venv/has-lab .venv/has-test: .venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[$*]'
	touch $@ .venv/has-package .venv/has-lab
