PYTHON ?= python3
BIN := .venv/bin
SKFOLIO := skfolio==1.12.2
COUNT ?= 500
FIRST ?= 0
WEIGHTS ?= es

.PHONY: demo test lowest libraries proof fuzz race cvxpy-tests lint docs notebooks bench

demo: .venv/core
	$(BIN)/cvx-ges demo

test: .venv/dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal

lowest: .venv-lowest/ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv-lowest/bin/python -m pytest -q -n 2 $(ONLY)

libraries: .venv-peers/ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 .venv-peers/bin/python -m pytest -q tests/libraries

proof: .venv/dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m proof 20000 --jobs 2

fuzz: .venv/dev
	PYTHONPATH=tests $(BIN)/python -m fuzz --first $(FIRST)

race: .venv/dev
	$(BIN)/python -m benchmarks.race $(COUNT) --first $(FIRST) --weights $(WEIGHTS)

cvxpy-tests: .venv/dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests $(BIN)/python -m cvxpy_suite $(ONLY)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/dev
	$(BIN)/sphinx-build -q -W --keep-going -E -d build/doctrees docs build/docs

notebooks: .venv/dev
	$(BIN)/python notebooks/refresh.py

bench: .venv/dev .venv-peers/ready
	$(BIN)/python -m benchmarks $(ONLY)

.venv/core: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e ".[plot]"
	touch $@

# skfolio ships the notebooks' stock prices. Its own dependencies would overwrite cvxpy.
.venv/dev: .venv/core
	$(BIN)/python -m pip install -q -e ".[dev]"
	$(BIN)/python -m pip install -q --no-deps $(SKFOLIO)
	touch $@

.venv-lowest/ready: pyproject.toml tests/lowest.py
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/python tests/lowest.py > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install -q -c .venv-lowest/pins.txt -e ".[dev]"
	.venv-lowest/bin/python -m pip install -q --no-deps $(SKFOLIO)
	touch $@

# Two peers are GPL, and skfolio installs cvxpy-base over cvxpy: peers live apart.
.venv-peers/ready: benchmarks/peers/requirements.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install -q -r $<
	.venv-peers/bin/python -m pip install -q -e . pytest
	touch $@
