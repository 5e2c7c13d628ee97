PYTHON ?= python3
VENV ?= .venv
# The folder with the known optima, the Zoo's files and the authors' files.
DATA ?= ../shared
BIN := $(VENV)/bin
# Two workers fill two cores, so numpy's own threads would only wait on each other.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal
# The tests start many processes, and each would compile edgerun again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint acceptance bench bench-bundled bench-data reproduce reproduce-published reproduce-check

demo: $(VENV)/.installed
	$(BIN)/edgerun sweep demo --out out/demo
	$(BIN)/edgerun plot out/demo --no-strip
	@echo "Begin with out/demo/energy.png and out/demo/saving.png."

test: $(VENV)/.installed-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow

lint: $(VENV)/.installed-test $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

acceptance: $(VENV)/.installed-test
	$(BIN)/python -m tools.acceptance "$(DATA)" $(ARGS)

bench-bundled: $(VENV)/.installed
	$(BIN)/python -m tools.bench_bundled

bench: bench-bundled
	@if [ -d "$(DATA)/instances" ]; then $(MAKE) bench-data; else echo "Skipped the rest: no $(DATA)/instances"; fi

bench-data: $(VENV)/.installed-bench
	$(BIN)/python -m tools.bench "$(DATA)" $(ARGS)
	$(BIN)/python -m tools.bench_families "$(DATA)"
	$(BIN)/python -m tools.bench_ablation "$(DATA)"
	$(BIN)/python -m tools.bench_proofs "$(DATA)"
	$(BIN)/python -m tools.bench_operator "$(DATA)"
	$(BIN)/python -m tools.bench_pools "$(DATA)"
	$(BIN)/python -m tools.bench_chains "$(DATA)"
	$(BIN)/python -m tools.bench_online "$(DATA)"
	$(BIN)/python -m tools.bench_days "$(DATA)"
	$(BIN)/python -m tools.bench_fleet "$(DATA)"
	$(BIN)/python -m tools.bench_io "$(DATA)"
	$(BIN)/python -m tools.bench_sizing "$(DATA)"

reproduce: $(VENV)/.installed
	$(BIN)/python tools/reproduce.py paper --data "$(DATA)" $(ARGS)

reproduce-published: $(VENV)/.installed-test
	$(BIN)/python tools/reproduce.py published --data "$(DATA)" $(ARGS)

reproduce-check: $(VENV)/.installed
	$(BIN)/python tools/reproduce.py check --data "$(DATA)" $(ARGS)

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
