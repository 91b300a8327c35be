PYTHON ?= python3
TORCH ?= torch==2.13.0
DEMO_STEPS ?= 5000
DEMO_DIR := runs/demo-$(shell date +%Y%m%d-%H%M%S)
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --no-compile
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal
TRAIN := $(BIN)/python train.py --env DoubleSlit-v0 --steps $(DEMO_STEPS) --seed 0

.PHONY: demo suite test test-research lint docs

# SAC takes far the longest, so it runs beside the others.
demo: .venv/.sb3
	($(TRAIN) --algo rkhs-pi --quiet --out $(DEMO_DIR)/rkhs-pi && \
	 $(TRAIN) --algo rkhs-pi --estimator linear --quiet --out $(DEMO_DIR)/rkhs-pi-linear && \
	 $(TRAIN) --algo ppo --quiet --out $(DEMO_DIR)/ppo) & \
	$(TRAIN) --algo sac --out $(DEMO_DIR)/sac && wait $$!
	$(BIN)/python evaluate.py $(addprefix $(DEMO_DIR)/,rkhs-pi rkhs-pi-linear sac ppo) --plots $(DEMO_DIR)

suite: .venv/.suite
	$(BIN)/rkhs-pi suite $(SUITE_OPTIONS)

test: .venv/.dev
	$(PYTEST) --ignore tests/experiments

test-research: .venv/.dev
	$(PYTEST) tests/experiments

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.dev
	$(BIN)/mkdocs build

# Each stamp is named for the extra that it installs. Where the tested torch has no wheel, any other will do.
.venv/.sb3 .venv/.suite .venv/.dev: .venv/.%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(if $(filter suite,$*),,$(PIP) '$(TORCH)' || $(PIP) torch)
	$(PIP) --editable '.[$*]'
	touch $@
