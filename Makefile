PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv-lowest
TESTS ?= -n auto --dist loadfile
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
# The tests start hundreds of processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest lint

demo: .venv/installed
	rm -rf demo
	mkdir demo
	$(BIN)/seastar-sdr simulate demo/pass.cu8 --duration 150
	$(BIN)/seastar-sdr demo/pass.cu8 -o demo/pass

test: .venv/installed-checks
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile

# The tests, on the oldest version of each dependency that pyproject.toml allows. Those have wheels
# only for older Pythons, so PYTHON should be 3.11. TESTS may name some of the tests.
test-lowest: $(LOWEST)/installed
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest $(TESTS)

lint: .venv/installed-checks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/installed-checks: pyproject.toml | $(BIN)/python
	$(INSTALL) --no-compile --editable '.[test,lint]'
	touch $@

# The tests' own tools have no floors, so they are fitted around the dependencies afterwards.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct \
		pyproject.toml --output-file $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/versions.txt \
		--editable '.[test]'
	touch $@
