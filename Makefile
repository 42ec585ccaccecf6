PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-quick test-all lint docs bench calibrate notebooks notebook-data

demo: .venv/.core
	$(BIN)/mps-eh ladder --length 32 --ratio 4

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test-quick: lint
	$(BIN)/pytest -q -n 2 --dist worksteal -m quick

test: lint
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-all: lint
	$(BIN)/pytest -q -n 2 --dist worksteal

# Any warning, such as a broken link, fails the build.
docs: .venv/.docs
	$(BIN)/sphinx-build -q -E -W --keep-going docs build/docs

bench: .venv/.bench
	$(BIN)/python benchmarks/speed.py --output build/bench

calibrate: .venv/.test
	$(BIN)/python benchmarks/calibration_known.py --seed 12
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/calibration.py --long
	$(BIN)/python benchmarks/calibration_commutator.py
	$(BIN)/python benchmarks/calibration_dispersion.py --seed 21 --cases 60
	$(BIN)/python benchmarks/zoo.py --count 58
	$(BIN)/python benchmarks/calibration_projection.py

notebooks: .venv/.test
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

# Points that are there already are kept; delete notebooks/data to compute them all again.
SWEEP := $(BIN)/mps-eh sweep ladder --no-fidelity --workers 1
ANGLES := 0.2pi:0.48pi:8
WHOLE_RANGE := -0.47pi,-0.4pi,-0.25pi,-0.1pi,0.05pi,0.1pi,0.17pi,0.2pi,0.25pi,0.33pi,0.42pi,0.48pi
LEVELS := $(addprefix notebooks/data/dispersion/,$(foreach size,12 24 infinite,rungs_$(size).json haldane_$(size).json))
notebook-data: .venv/.core $(LEVELS)
	$(SWEEP) --theta $(WHOLE_RANGE) --boundary infinite --method projection --output notebooks/data/whole_range
	$(SWEEP) --theta $(WHOLE_RANGE) --boundary infinite --chi-max 64 --output notebooks/data/whole_range
	$(SWEEP) --theta $(ANGLES) --boundary infinite --output notebooks/data/angles
	$(SWEEP) --theta $(ANGLES) --chi-max 384 --length 12 --solver ed --output notebooks/data/angles
	$(SWEEP) --ratio 4 --chi-max 384 --length 10,12,14 --solver ed --output notebooks/data/lengths
	$(SWEEP) --ratio 4 --chi-max 384 --length 16,20,24,32 --tolerance 3e-5 --output notebooks/data/lengths
	$(SWEEP) --ratio 4 --chi-max 384 --length 48,64 --tolerance 3e-4 --output notebooks/data/lengths
	$(SWEEP) --ratio 4 --boundary infinite --tolerance 1e-4 --output notebooks/data/lengths

# A name such as rungs_24 picks the arguments of its two parts.
OF_rungs := --ratio 4
OF_haldane := --theta -0.4pi --tolerance 0.05
OF_12 := --length 12 --solver ed
OF_24 := --length 24
OF_infinite := --boundary infinite
notebooks/data/dispersion/%.json: | .venv/.core
	mkdir -p $(@D)
	$(BIN)/mps-eh dispersion ladder $(foreach part,$(subst _, ,$*),$(OF_$(part))) --output $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.test .venv/.bench .venv/.docs: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
