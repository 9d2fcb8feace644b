PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile
# The pretend GPU makes every call of torch slow, so by default it takes the tests in which data meets a device.
TESTS ?= tests/inputs tests/constraints tests/similarity/test_scale.py tests/similarity/test_sparse_features.py \
	tests/objectives/test_particulars.py

.PHONY: demo test test-all test-pretend-gpu bench lint

demo: .venv/has-core
	$(BIN)/torchfantom demo

test: .venv/has-test
	$(PYTEST)

test-all: .venv/has-test
	TORCHFANTOM_TESTS=all $(PYTEST)

test-pretend-gpu: .venv/has-test
	TORCHFANTOM_PRETEND_GPU=1 $(PYTEST) $(TESTS)

bench: .venv/has-peers .venv/has-experiments
	$(BIN)/python experiments/timing.py

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

# has-core stands for a plain install, and has-NAME for the extra of that name.
.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
