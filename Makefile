PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv-lowest
# tests/scheduling.py chooses the number of workers and the order of the files.
PARALLEL := -n auto --dist loadfile --no-loadscope-reorder
TESTS ?= $(PARALLEL)
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check
# The tests start hundreds of processes, and each would compile every module again.
unexport PYTHONDONTWRITEBYTECODE
# The tests make and free large arrays all the time. This has glibc keep that memory, in huge
# pages, since the system would zero it again for each array. Other C libraries ignore it.
MALLOC := glibc.malloc.arena_max=1:glibc.malloc.mmap_max=0:glibc.malloc.hugetlb=1
MALLOC := $(MALLOC):glibc.malloc.trim_threshold=1000000000
TEST_ENV := OPENBLAS_NUM_THREADS=1 GLIBC_TUNABLES=$(MALLOC)

.PHONY: demo kernels kernel-list test quick durations test-lowest lint lint-platforms

demo: .venv/installed
	rm -rf demo
	mkdir demo
	$(BIN)/seastar-sdr simulate demo/pass.cu8 --duration 150
	$(BIN)/seastar-sdr demo/pass.cu8 -o demo/pass

kernels: .venv/installed-checks
	$(TEST_ENV) $(BIN)/python -m tests.compile_kernels

# The list by which a first run compiles ahead. Write it again when a kernel's arguments change.
kernel-list: .venv/installed-checks
	$(BIN)/python -m tests.list_kernels

test: kernels
	$(TEST_ENV) $(BIN)/pytest $(PARALLEL)

# One case of each of the quicker tests, from every file.
quick: kernels
	$(TEST_ENV) $(BIN)/pytest $(PARALLEL) --quick

# All the tests, and a new record of their times, by which `quick` chooses and `test` is balanced.
durations: kernels
	$(TEST_ENV) $(BIN)/pytest $(PARALLEL) --record-durations

# The tests, on the oldest version of each dependency that pyproject.toml allows. Those have wheels
# only for older Pythons, so PYTHON should be 3.11. TESTS may name some of the tests.
test-lowest: $(LOWEST)/installed
	$(TEST_ENV) NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(LOWEST)/bin/pytest $(TESTS)

lint: .venv/installed-checks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The types as they are on Windows and macOS.
lint-platforms: .venv/installed-checks
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin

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
