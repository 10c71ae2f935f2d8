PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
train = $(BIN)/python train.py --out $(1) $(if $(wildcard $(1)/config.json),--resume)

# These would change what the tests run, or how.
unexport PYTEST_ADDOPTS PYTHONWARNINGS PYTHONOPTIMIZE

.PHONY: demo test wheel-check

demo: .venv/.installed
	$(call train,runs/demo)
	$(call train,runs/reward-only) --algorithm group-ppo
	$(call train,runs/untrained) --imitation-steps 0 --gradient-steps 0
	$(BIN)/python evaluate.py --out results/demo --bound \
		--agents ao fast runs/demo runs/reward-only pretrained aligned runs/untrained fixed-time random-phase no-irs

# The solver and the policy are compiled first, so that the test processes share one cache.
test: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/python -c "from irs_wpcn import evaluate; evaluate(['fast', 'pretrained'], draws=1)"
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

wheel-check: .venv/.installed
	bash .ci/check-wheel

# torch comes first and alone, so that no other package's range picks its version.
.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement constraints.txt
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch $@
