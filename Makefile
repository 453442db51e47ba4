PYTHON ?= python3
BIN := .venv/bin
ASSISTANT := .venv/home-assistant
ASSISTANT_PYTHON ?= python3.14

.PHONY: install demo test lint lowest app image test-image

install: .venv/installed-dev

# Each installs the package with the extra that ends its name.
.venv/installed-%: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

demo: .venv/installed-demo
	$(BIN)/bess demo

# A real Home Assistant. It needs Python 3.14.2, which conda-forge has.
$(ASSISTANT)/installed-2026.12: | install
	$(BIN)/uv venv --quiet --clear --python $(ASSISTANT_PYTHON) $(ASSISTANT)
	$(BIN)/uv pip install --quiet --python $(ASSISTANT) \
		homeassistant==2026.12.2 paho-mqtt==2.1.0 aiohasupervisor==0.11.0
	@touch $@

# It would reach for the internet, so it runs in a network namespace that has only loopback.
.PHONY: test-home-assistant
test-home-assistant: install $(ASSISTANT)/installed-2026.12
	PATH="$$PATH:/usr/sbin" HOME_ASSISTANT_PYTHON=$(ASSISTANT)/bin/python unshare --map-root-user --net \
		sh -c 'ip link set lo up && $(BIN)/pytest -s tests/*/with_home_assistant.py'

# The folder to copy into Home Assistant's /addons. It is also all that the image is built from.
app:
	rm -rf dist/bess
	mkdir -p dist/bess
	cp -RL --parents Dockerfile config.yaml pyproject.toml README.md controller config/victron.toml \
		deploy/start.sh dist/bess
	find dist/bess -name __pycache__ -prune -exec rm -r {} +

image: app
	buildah build $(BUILD_FLAGS) --tag bess-controller dist/bess

# As root, after `make image`. Its stand-in Supervisor has a network namespace to itself.
test-image: install
	PATH="$$PATH:/usr/sbin" unshare --net \
		sh -c 'ip link set lo up && $(BIN)/pytest -s tests/deploy/with_buildah.py'

# Three at once keep two cores busy, since many tests wait on real servers.
test: install
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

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
