PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo serve test lint bench

demo: .venv/.base
	$(BIN)/silvacast demo --out demo

serve: .venv/.web
	$(BIN)/silvacast serve

bench: .venv/.bench
	set -e; for script in benchmarks/speed_*.py benchmarks/validate_*.py; do $(BIN)/python $$script; done

test: .venv/.dev
	$(BIN)/pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e .
	touch $@

# One stamp for each extra, so that a target installs only what it needs.
.venv/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -e '.[$*]'
	touch $@
