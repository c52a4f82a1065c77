# Everything runs in the active conda environment if that has DOLFINx, and otherwise in .venv.
CONDA_DOLFINX := $(if $(CONDA_PREFIX),$(wildcard $(CONDA_PREFIX)/conda-meta/fenics-dolfinx-*.json))
PREFIX := $(if $(CONDA_DOLFINX),$(CONDA_PREFIX),$(CURDIR)/.venv)
EXTRAS := $(if $(CONDA_DOLFINX),test,test$(shell echo ,)wheels)
INSTALLED := $(PREFIX)/.fe-efa-installed
PYTHON := $(PREFIX)/bin/python
BACKEND ?= fe
FIGURES := convergence_2d convergence_1d upscaling_error panels_2d solutions_1d orders

export OMP_NUM_THREADS ?= 1

.PHONY: install demo bytecode test test-all lint paper $(FIGURES) bench

install: $(INSTALLED)

$(PYTHON):
	python=$$(sh tools/find-python) && "$$python" -m venv "$(PREFIX)"

$(INSTALLED): pyproject.toml | $(PYTHON)
	"$(PYTHON)" -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch "$@"

demo: install
	@"$(PYTHON)" demos/paper_example.py results/demo

# The tests start hundreds of processes. Under PYTHONDONTWRITEBYTECODE each would compile the package.
bytecode: install
	"$(PYTHON)" -m compileall -q fe_efa

test: bytecode
	"$(PYTHON)" -m pytest -n 2 -m "not slow"

test-all: bytecode
	"$(PYTHON)" -m pytest -n 2

lint: install
	"$(PYTHON)" -m ruff check .
	"$(PYTHON)" -m ruff format --check .
	"$(PYTHON)" -m mypy

paper: install
	$(MAKE) --jobs 2 --output-sync $(FIGURES)

$(FIGURES):
	"$(PYTHON)" demos/paper_$@.py --backend $(BACKEND) --out results/paper

# Devito pins NumPy, so it has an environment of its own.
.venv-devito/bin/python: | $(PYTHON)
	"$(PYTHON)" -m venv .venv-devito
	.venv-devito/bin/python -m pip install --quiet devito || { rm -r .venv-devito; false; }

bench: install .venv-devito/bin/python
	"$(PYTHON)" benchmarks/run_all.py $(if $(MARMOUSI),--marmousi "$(MARMOUSI)") \
		$(if $(IMAGES),--images "$(IMAGES)") $(if $(AGAINST),--against "$(AGAINST)") $(ONLY)
