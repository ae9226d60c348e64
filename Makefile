PYTHON ?= python3
BIN := .venv/bin
LOWEST := .cache/lowest

# The tests start railmon hundreds of times, and it would be compiled anew at each.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest data lint bench clean

demo: .venv/.run
	$(BIN)/railmon demo

# Three workers fill two cores, since many tests wait on a server.
test: lint
	$(BIN)/pytest -n 3 --dist loadfile

# The same tests, or those named in TESTS, with each dependency at its lower bound.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest $(or $(TESTS),-n 3 --dist loadfile)

# The public field data that some tests and benchmarks need.
data: .venv/.run
	$(BIN)/python -m tools.data

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.test
	$(BIN)/python -m benchmarks

clean:
	rm -rf .venv .cache build *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable '.[test]'
	$(BIN)/python -W ignore -m compileall -qq -j 0 .venv/lib || true  # on every core, where pip uses one
	touch $@ .venv/.run

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) -m tools.lowest > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt --editable '.[test]'
	touch $@
