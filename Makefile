PYTHON ?= python3
BIN := .venv/bin
# uv installs no bytecode. Unless Python may keep it, every new process compiles SciPy again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo serve test test-oldest lint bench

demo: .venv/.base
	$(BIN)/silvacast demo --out demo

serve: .venv/.web .venv/.maps
	$(BIN)/silvacast serve

# The benchmarks share the tests' simulators.
bench: export PYTHONPATH := tests
bench: .venv/.bench .venv/.maps
	set -e; for script in benchmarks/speed_*.py benchmarks/validate_*.py benchmarks/guides.py; do $(BIN)/python $$script; done

# Each of the two workers has one core.
test test-oldest: export POLARS_MAX_THREADS := 1
test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist loadfile

# With the lowest version of each library that pyproject.toml allows.
test-oldest: | $(BIN)/uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python .venv/oldest
	$(BIN)/uv pip install -q --python .venv/oldest --resolution lowest-direct -e '.[dev]' 'pip>=25'
	.venv/oldest/bin/pytest -q -n 2 --dist loadfile

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install -q uv

# uv is much the quicker, but it does not read pip's settings, such as a mirror's address.
install = $(BIN)/uv pip install -q --python $(BIN)/python -e $(1) || $(BIN)/pip install -q -e $(1)

.venv/.base: pyproject.toml | $(BIN)/uv
	$(call install,.)
	touch $@

# One stamp for each extra, so that a target installs only what it needs.
.venv/.%: pyproject.toml | $(BIN)/uv
	$(call install,'.[$*]')
	touch $@
