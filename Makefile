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

# Every script runs, and the target fails if any of them finds a bar that is unsafe.
CALIBRATIONS := "calibration_known.py --seed 14" "calibration_confirmed.py --seed 35" calibration.py "calibration.py --long" \
	calibration_projection.py calibration_commutator.py "calibration_dispersion.py --seed 22 --cases 60" "zoo.py --count 58"
calibrate: .venv/.test
	status=0; for script in $(CALIBRATIONS); do $(BIN)/python benchmarks/$$script || status=1; done; exit $$status

notebooks: .venv/.test
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

# Points that are there already are kept; delete notebooks/data to compute them all again.
SWEEP := $(BIN)/mps-eh sweep ladder
# Toward theta = 0 and below it some points do not converge, which the notebook shows. A point that fails
# gives the status 3 too, so read the printed tables.
FLAGGED := test $$? -eq 3
ANGLES := 0.2pi:0.48pi:8
WHOLE_RANGE := -0.47pi,-0.4pi,-0.25pi,-0.1pi,0.05pi,0.1pi,0.17pi,0.2pi,0.25pi,0.33pi,0.42pi,0.48pi
LEVELS := $(patsubst %,notebooks/data/dispersion/%.json,rungs_12 rungs_32 rungs_infinite haldane_12 haldane_infinite)
notebook-data: .venv/.core $(LEVELS)
	$(SWEEP) --theta $(WHOLE_RANGE) --boundary infinite --method projection --output notebooks/data/whole_range || $(FLAGGED)
	$(SWEEP) --theta $(WHOLE_RANGE) --boundary infinite --output notebooks/data/whole_range || $(FLAGGED)
	$(SWEEP) --theta $(ANGLES) --boundary infinite --output notebooks/data/angles
	$(SWEEP) --theta $(ANGLES) --length 12 --solver ed --output notebooks/data/angles
	$(SWEEP) --theta pi/4 --length 10,12,14 --solver ed --output notebooks/data/lengths
	$(SWEEP) --theta pi/4 --length 16,24,32 --output notebooks/data/lengths
	$(SWEEP) --theta pi/4 --boundary infinite --output notebooks/data/lengths

# A name such as rungs_32 picks the arguments of its two parts.
OF_rungs := --ratio 4
OF_haldane := --theta -0.4pi
OF_12 := --length 12 --solver ed
OF_32 := --length 32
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
