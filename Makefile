PYTHON ?= python3
VENV ?= .venv
OUT ?= demo-output
BIN := $(VENV)/bin
LOWEST := build/lowest
# Compiling every file of every dependency would double the time to install. Python compiles those
# that it imports instead, and must be allowed to keep them.
INSTALL := -m pip install --quiet --disable-pip-version-check --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test examples test-lowest lint vignettes docs bench clean

demo: $(VENV)/.package
	$(BIN)/spatialreg-env demo --out "$(OUT)"

test: $(VENV)/.testing
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

# Every example of the README, the docs, the vignettes and the docstrings.
examples: $(VENV)/.testing
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --maxschedchunk 1 \
		--doctest-modules tests/examples.py spatialreg_env

# The tests, with the oldest version of each dependency that pyproject.toml allows.
test-lowest: $(LOWEST)/.installed
	OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rewrites the results and figures in vignettes/, and the README's picture. Check the prose after.
vignettes: $(VENV)/.development
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tools.vignettes
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tools.readme_picture

docs: $(VENV)/.development
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build
	@echo "Open build/site/index.html"

# The peers in R are named in docs/methods/performance.md.
bench: $(VENV)/.package
	$(BIN)/python $(INSTALL) --editable '.[bench]'
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.speed --busy

clean:
	rm -rf $(VENV) build *.egg-info

$(VENV)/.package: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed. Name one with: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) --editable .
	touch $@

$(VENV)/.testing: $(VENV)/.package
	$(BIN)/python $(INSTALL) --editable '.[pygam,dask,test]'
	touch $@

$(VENV)/.development: $(VENV)/.testing
	$(BIN)/python $(INSTALL) --editable '.[pygam,dask,docs,test,lint]'
	touch $@

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python tools/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python $(INSTALL) --only-binary :all: \
		--constraint $(LOWEST)/constraints.txt --editable '.[pygam,dask,test]'
	touch $@
