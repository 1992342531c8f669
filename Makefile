PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# test-versions and test-alone keep their environments here, and bring them up to date on each run.
VERSIONS ?= .venv-versions
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.13
UV ?= $(BIN)/uv

.PHONY: install demo example test test-alone test-versions lowest-environment newest-environment lint benchmark

install: $(VENV)/installed

demo: install
	$(BIN)/sdaflow demo

example: install
	$(BIN)/pip install --quiet --editable '.[example]'
	$(BIN)/sdaflow example

test: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q workflow/lib
	$(BIN)/pytest -n 2 --dist loadfile

# As for `--sdm conda`: the workflow must be planned where nothing but Snakemake is installed.
test-alone: | $(UV)
	$(UV) venv --quiet --allow-existing --python $(BIN)/python $(VERSIONS)/alone
	$(UV) pip install --quiet --python $(VERSIONS)/alone snakemake
	$(VERSIONS)/alone/bin/snakemake --dry-run --quiet rules

test-versions: lowest-environment newest-environment
	$(VERSIONS)/lowest/bin/pytest -n 2 --dist loadfile
	$(VERSIONS)/newest/bin/pytest -n 2 --dist loadfile

# The test tools have no lower bounds, so they come second, and leave the libraries as they are.
lowest-environment: | $(UV)
	$(UV) venv --quiet --allow-existing --python $(OLDEST_PYTHON) $(VERSIONS)/lowest
	$(UV) pip install --quiet --python $(VERSIONS)/lowest --resolution lowest-direct \
		--requirements pyproject.toml --extra formats --extra slurm
	$(UV) pip install --quiet --python $(VERSIONS)/lowest --compile-bytecode --editable '.[test]'

newest-environment: | $(UV)
	$(UV) venv --quiet --allow-existing --python $(NEWEST_PYTHON) $(VERSIONS)/newest
	$(UV) pip install --quiet --python $(VERSIONS)/newest --compile-bytecode --upgrade --editable '.[test]'

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint
	$(BIN)/snakemake --lint -s workflow/validation.smk --configfile config/validation/reduced.yaml

# OpenBLAS must choose its own kernel: one that is forced on it can halve the yardstick's speed.
# BESIDE=other/.venv/bin/sdaflow times that release too, and ONLY="lean default" chooses the runs.
benchmark: install
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python tests/benchmarks/genome_wide.py \
		$(if $(BESIDE),--beside '$(BESIDE)') $(if $(ONLY),--only $(ONLY))

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/pip install --quiet uv

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ $(VENV)/installed
