PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip install --quiet --disable-pip-version-check

.PHONY: demo test test-slow lint docs test-easyvvuq tables benchmarks choosing league

demo: .venv/.runtime
	@echo "Comparing rules on the borehole model. This takes about half a minute."
	@$(BIN)/mlski compare borehole --budget 500

test: .venv/.dev
	OMP_NUM_THREADS=2 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-slow: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal -m slow

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# A warning, such as one about a broken link or anchor, is an error.
docs: .venv/.dev
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build --strict
	@echo "Open site/index.html in a browser."

# EasyVVUQ pins chaospy 4.3.2 and NumPy 1.26, so it gets an environment of its own.
test-easyvvuq: .venv-easyvvuq/.ready
	OPENBLAS_NUM_THREADS=1 .venv-easyvvuq/bin/python -m pytest -q -m "not slow" tests/registry/easyvvuq_campaign.py \
		tests/registry/test_bridge.py tests/registry/test_spectral.py tests/registry/test_regression.py \
		tests/inputs/test_inputs.py tests/surrogates/test_files.py

tables: .venv/.runtime
	$(BIN)/python -m mlski_tables

benchmarks: .venv/.dev
	$(BIN)/python $(PIP) -e ".[league]"
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/size.py
	$(BIN)/python benchmarks/kernel_rule_speed.py
	$(BIN)/python benchmarks/waiting.py
	$(BIN)/python benchmarks/waiting_curve.py
	$(BIN)/python benchmarks/own_time.py
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/answers.py

choosing: .venv/.dev
	$(BIN)/python $(PIP) -e ".[league]"
	$(BIN)/python benchmarks/choosing.py
	$(BIN)/python benchmarks/comparing.py

league: .venv/.dev
	$(BIN)/python $(PIP) -e ".[league]"
	$(BIN)/python benchmarks/league.py
	$(BIN)/python benchmarks/real_models.py
	$(BIN)/python benchmarks/thresholds.py

.venv/.runtime: pyproject.toml
	@echo "Setting up .venv. The first time takes about a minute, and needs a C compiler; see docs/installing.md."
	$(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) -e .
	@touch $@

.venv/.dev: .venv/.runtime
	@echo "Adding the tools for tests and docs to .venv."
	$(BIN)/python $(PIP) -e ".[dev]"
	@touch $@

.venv-easyvvuq/.ready: pyproject.toml
	$(PYTHON) -m venv .venv-easyvvuq
	.venv-easyvvuq/bin/python $(PIP) --no-compile -e ".[validate]" pytest easyvvuq==1.3 "setuptools<81" "scipy<1.14"
	@touch $@
