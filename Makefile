PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install demo test test-slow test-install lint bench soak catalogues constraints clean

install: .venv/installed

demo: .venv/installed
	$(BIN)/dopusk demo $(ARGS)

test: .venv/installed-test
	@$(BIN)/python -m compileall -q analysis cli core daemon drivers fleet protocols reports simulators
	$(BIN)/pytest --numprocesses 4 --dist worksteal -m "not install and not slow" $(ARGS)

test-slow: .venv/installed-test
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m slow $(ARGS)

test-install: .venv/installed-test
	$(BIN)/pytest --numprocesses 2 -m install tests/end_to_end/test_install.py

lint: .venv/installed-lint .venv/installed-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/pyright
	$(BIN)/lint-imports --no-cache

bench: .venv/installed-test
	$(BIN)/python -m benchmarks.speed

soak: .venv/installed-test
	$(BIN)/python -m tests.soak $(ARGS)

catalogues: .venv/installed
	$(BIN)/python -m tools.catalogues $(ARGS)

# Pins the newest versions that pyproject.toml allows.
constraints:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --editable '.[test,lint,bench]'
	$(BIN)/pip list --format freeze --exclude dopusk --exclude pip --exclude setuptools > constraints.txt

clean:
	rm -rf .venv build *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[$*]'
	@touch $@ .venv/installed
