PYTHON ?= python3
BIN := .venv/bin
# The tools use a small part of what they install, so Python compiles that on import, and keeps it.
INSTALL := pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-release test-notebooks test-install lint docs notebooks benchmarks paper

# Each stamp records that an install matches pyproject.toml.
.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/$(INSTALL) --editable ".[$*]"
	touch $@

.PRECIOUS: .venv/installed-%

# The demo starts afresh, since it would otherwise resume a finished run.
demo: .venv/installed
	rm -rf out/demo
	$(BIN)/qiskit-d3 run examples/demo.toml --out out/demo

test: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal

# AQT's client pins an older Qiskit, so it has an environment of its own, as it would at a user's.
.venv/aqt/installed: .venv/installed
	$(BIN)/python -m venv .venv/aqt
	.venv/aqt/bin/$(INSTALL) "qiskit-aqt-provider==2.0.1"
	touch $@

test-slow: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m "slow and not release"

# The longest statistics and AQT's client, which CI leaves out.
test-release: .venv/installed-dev .venv/aqt/installed
	$(BIN)/pytest -n auto --dist worksteal -m release

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-notebooks: .venv/installed-dev
	$(BIN)/pytest --nbmake --nbmake-timeout 900 notebooks

test-install:
	.ci/install-check

# The manual as a site, which starts at out/docs/index.html.
docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs . out/docs

# Runs the notebooks and stores their new output.
notebooks: .venv/installed-dev
	$(BIN)/pytest --nbmake --nbmake-timeout 900 --overwrite notebooks

paper: .venv/installed
	$(BIN)/qiskit-d3 paper --out out/paper

benchmarks: .venv/installed-dev .venv/installed-bench
	$(BIN)/python benchmarks/gate_counts.py
	$(BIN)/python benchmarks/qudit_speed.py
	$(BIN)/python benchmarks/trajectory_speed.py
	$(BIN)/python benchmarks/density_speed.py
	$(BIN)/python benchmarks/engine_choice.py
	$(BIN)/python benchmarks/zne_forms.py
	$(BIN)/python benchmarks/planes.py speed
