PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest

# We install without bytecode, so each new process would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest lint docs

demo: $(VENV)/.plain
	$(BIN)/scieof demo --overwrite

test: $(VENV)/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

# The same tests on the oldest versions that pyproject.toml allows.
test-lowest: $(LOWEST)/.installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -q -n auto --maxprocesses 4 --dist loadgroup

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# One stamp for each installation. Compiling every dependency's bytecode would double the wait.
$(VENV)/.dev: EXTRAS := [dev]
$(VENV)/.plain $(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".$(EXTRAS)"
	touch $@

# pip cannot pick the lowest versions, so uv does.
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--requirements pyproject.toml --extra test
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --no-deps --editable .
	touch $@
