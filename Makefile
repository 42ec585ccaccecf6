PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench calibrate notebooks

demo: .venv/.core
	$(BIN)/mps-eh ladder --length 32 --ratio 4

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal

bench: .venv/.bench
	$(BIN)/python benchmarks/speed.py --output build/bench

calibrate: .venv/.core
	$(BIN)/python benchmarks/calibration.py

notebooks: .venv/.test
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
