PYTHON ?= python3
BIN := .venv/bin
LOWEST := .cache/lowest
# Four workers fill two cores, since the tests wait on servers for about half of their time.
WORKERS := -n 4 --dist loadfile

# The tests start railmon hundreds of times, and it would be compiled anew at each.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test prepare test-lowest data lint bench clean

demo: .venv/.run
	$(BIN)/railmon demo

test: .venv/.test
	$(MAKE) --no-print-directory --jobs 2 --output-sync lint prepare
	$(BIN)/pytest $(WORKERS)

prepare: .venv/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.support.prepare

# The same tests, or those named in TESTS, with each dependency at its lower bound.
test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest $(or $(TESTS),$(WORKERS))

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
