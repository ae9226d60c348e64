PYTHON ?= python3
BIN := .venv/bin

# The tests start railmon hundreds of times, and it would be compiled anew at each.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench clean

demo: .venv/.run
	$(BIN)/railmon demo

# Three workers fill two cores, since many tests wait on a server.
test: lint
	$(BIN)/pytest -n 3 --dist loadfile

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
