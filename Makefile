PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile
SOURCES := $(shell find torchfantom -name '*.pyx' -o -name '*.pxd' -o -name '*.[ch]')
# The tests in which the solvers run.
CORE := $(addprefix tests/,algorithms bounds constraints engine kernels objectives search similarity test_batch.py)
# The pretend GPU makes every call of torch slow, so by default it takes the tests in which data meets a device.
TESTS ?= tests/inputs tests/constraints tests/similarity/test_scale.py tests/similarity/test_sparse_features.py \
	tests/objectives/test_particulars.py

.PHONY: demo kernels test test-all test-tensors test-checked test-pretend-gpu bench lint

demo: .venv/has-core kernels
	$(BIN)/torchfantom demo

# Only the modules whose sources have changed are built again.
kernels: build/kernels-built
build/kernels-built: setup.py $(SOURCES) | .venv/has-build
	$(BIN)/python setup.py --quiet build_ext --inplace
	mkdir -p build && touch $@

test: .venv/has-test kernels
	$(PYTEST)

test-all: .venv/has-test kernels
	TORCHFANTOM_TESTS=all $(PYTEST)
	$(MAKE) test-tensors test-checked

test-tensors: .venv/has-test
	TORCHFANTOM_KERNELS=torch $(PYTEST) $(CORE)

# A kernel that may not raise reports a bad index as an ignored exception.
test-checked: .venv/has-test .venv/has-build
	TORCHFANTOM_BUILD=checked $(BIN)/python setup.py --quiet build --build-base build/checked --build-lib build/checked/lib
	$(PYTEST) -o "pythonpath=build/checked/lib ." -W error::pytest.PytestUnraisableExceptionWarning $(CORE)

test-pretend-gpu: .venv/has-test kernels
	TORCHFANTOM_PRETEND_GPU=1 $(PYTEST) $(TESTS)

bench: .venv/has-peers .venv/has-experiments kernels
	$(BIN)/python experiments/timing.py

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter %.pyx %.pxd,$(SOURCES))
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

# has-core stands for a plain install, and has-NAME for the extra of that name. `kernels` builds what is compiled.
.venv/has-%: pyproject.toml | $(BIN)/python
	TORCHFANTOM_BUILD=none $(BIN)/python -m pip install --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
