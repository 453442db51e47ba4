PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint lowest

install: .venv/installed-dev

# Each installs the package with the extra that ends its name.
.venv/installed-%: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

demo: .venv/installed-demo
	$(BIN)/bess demo

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Runs the demo on the lowest version of each package that pyproject.toml allows. They are pinned,
# so that a bound which cannot be installed fails, and is not quietly passed over.
lowest: install
	rm -rf .venv/lowest
	$(BIN)/uv venv --quiet --python $(BIN)/python .venv/lowest
	sed -nE '/^dependencies/,/^demo/s/.*"([a-z0-9-]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml | \
		$(BIN)/uv pip install --quiet --python .venv/lowest --requirement - --editable '.[demo]'
	.venv/lowest/bin/bess demo --seconds 0
