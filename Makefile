PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench lint

demo: .venv/has-core
	$(BIN)/torchfantom demo

test: .venv/has-test
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

bench: .venv/has-peers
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
