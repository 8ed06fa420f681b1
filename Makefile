PYTHON ?= python3
PORT ?= 8000
VENV := .venv
BIN := $(VENV)/bin
LOWEST := $(CURDIR)/$(VENV)/lowest

.PHONY: demo kernels test test-lowest lint benchmarks openapi pins

demo: $(VENV)/installed
	$(BIN)/tauflux compile
	$(BIN)/tauflux serve --demo --data-dir demo-data --port $(PORT)

kernels: $(VENV)/installed-dev
	$(BIN)/tauflux compile

test: kernels
	$(BIN)/pytest --numprocesses 3 --dist loadfile

# Every dependency at its lower bound, in an environment of its own
test-lowest: $(VENV)/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct -e '.[postgres,dask]'
	$(BIN)/uv pip install --quiet --python $(LOWEST) -c constraints.txt \
		pytest pytest-timeout httpx hypothesis psutil
	NUMBA_CACHE_DIR=$(LOWEST)/cache $(LOWEST)/bin/pytest -W default tests/test_end_to_end.py

lint: $(VENV)/installed-dev node_modules/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

benchmarks: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

openapi: $(VENV)/installed
	$(BIN)/python -c "import json; from service.api.app import routes_only; \
	print(json.dumps(routes_only().openapi(), indent=1))" > docs/openapi.json

# Pin what is installed and passes the tests. Upgrade packages in the environment first.
pins: $(VENV)/installed-dev
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'tauflux needs Python 3.11 or later')"
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/installed

node_modules/installed: package.json
	npm install --no-audit --no-fund
	touch $@
