PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
FLOORS := $(VENV)-floors
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := -m pytest -n 3 --dist loadgroup --no-loadscope-reorder
STARFDR_REAL_DATA ?= $(wildcard ../shared/data)
export STARFDR_REAL_DATA
PROTO_OUT ?= common

.PHONY: demo test quick floors lint proto bench

demo: $(VENV)/.has-run
	$(BIN)/starfdr demo
ifneq ($(STARFDR_REAL_DATA),)
	$(BIN)/starfdr run "$(STARFDR_REAL_DATA)/height_statistics.txt" --split-by CHR --column W \
		--id CHR --id Group --alpha 0.1 --output found.csv
endif

test: $(VENV)/.has-test
	$(BIN)/python $(PYTEST) $(ARGS)

quick: $(VENV)/.has-test
	$(BIN)/python $(PYTEST) -m "not slow" $(ARGS)

floors: $(FLOORS)/.ready
	$(FLOORS)/bin/python $(PYTEST) -m "not slow" $(ARGS)

lint: $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy benchmarks examples
	$(BIN)/lint-imports

proto: $(FLOORS)/.ready
	PATH="$(abspath $(BIN)):$$PATH" $(FLOORS)/bin/python -m grpc_tools.protoc -I proto \
		--python_out=$(PROTO_OUT) --grpc_python_out=$(PROTO_OUT) \
		--mypy_out=quiet:$(PROTO_OUT) --mypy_grpc_out=quiet:$(PROTO_OUT) \
		proto/starfdr_common/v1/*.proto
	PATH="$(abspath $(BIN)):$$PATH" $(FLOORS)/bin/python -m grpc_tools.protoc -I proto \
		--python_out=$(PROTO_OUT) --mypy_out=quiet:$(PROTO_OUT) proto/starfdr_common/kinds/*/*.proto

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "starfdr needs Python 3.11 or later. Try: make PYTHON=python3.11"; exit 2; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-run: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) -e '.[$*]'
	@touch $@

# Each runtime dependency at exactly its floor, with the test tools and the protoc that fit.
$(FLOORS)/.ready: pyproject.toml constraints.txt .ci/environment | $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/python -c 'import tomllib; \
		needed = tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]; \
		print(*(one.replace(">=", "==", 1) for one in needed), sep="\n")' | \
		PATH="$(abspath $(BIN)):$$PATH" bash .ci/environment $(FLOORS) --extra test
	$(BIN)/uv pip install --quiet --python $(FLOORS) --no-deps -e .
	@touch $@
