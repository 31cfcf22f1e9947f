PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench samples

demo: .venv/installed
	$(BIN)/replay fraud --live 0.9,0.8 --rounds 5000000 --attack blackout --budget 1000 --runs 4 \
		-p barbar -p ucb1 -p thompson -p aae
	@echo
	$(BIN)/replay pick sample_logs/bots.parquet --horizon 30d --update-every 1d

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed-bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.speed_questions
	$(BIN)/python -m benchmarks.paper
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.calibration_hard
	$(BIN)/python -m benchmarks.calibration_forecast
	$(BIN)/python -m benchmarks.calibration_real
	$(BIN)/python -m benchmarks.calibration_action
	$(BIN)/python -m benchmarks.calibration_segments
	$(BIN)/python -m benchmarks.calibration_campaign
	$(BIN)/python -m benchmarks.calibration_screen
	$(BIN)/python -m benchmarks.calibration_users
	$(BIN)/python -m benchmarks.calibration_fraud
	$(BIN)/python -m benchmarks.calibration_ranked
	$(BIN)/python -m benchmarks.speed_ranked
	$(BIN)/python -m benchmarks.speed_users
	$(BIN)/python -m benchmarks.calibration_audit
	$(BIN)/python -m benchmarks.speed_sources
	$(BIN)/python -m benchmarks.speed_fraud
	$(BIN)/python -m benchmarks.speed_tables
	$(BIN)/python -m benchmarks.speed_segments
	$(BIN)/python -m benchmarks.events
	$(BIN)/python -m benchmarks.spool

samples: .venv/installed
	$(BIN)/replay simulate -o sample_logs/ads.parquet --rows 300000 --rates 0.02,0.025,0.03,0.035,0.04,0.055 --seed 1
	$(BIN)/replay simulate -o sample_logs/skewed.csv --rows 30000 --rates 0.1,0.14,0.2 --logging skewed --seed 2
	$(BIN)/replay simulate -o sample_logs/segments.parquet --rows 60000 --rates 0.3,0.1,0.1 --segments 3 --seed 3
	$(BIN)/replay simulate -o sample_logs/visits.parquet --rows 200000 --rates 0.021,0.026,0.030,0.035,0.040,0.055 \
		--names popup,banner,sidebar,carousel,video,coupon --days 2 --users 50000 --bots 12x100 --seed 4
	$(BIN)/replay simulate -o sample_logs/bots.parquet --rows 120000 --rates 0.030,0.040,0.025 \
		--names banner,video,popup --days 7 --users 30000 --bots 20x20 --seed 6
	$(BIN)/replay simulate -o sample_logs/pages.parquet --rows 180000 --rates 0.11,0.085,0.065,0.05,0.04,0.025 \
		--names boots,scarf,jacket,gloves,hat,socks --effects 1,0.6,0.35 --days 6 --seed 5
	$(BIN)/python -m benchmarks.campaigns sample_logs/campaign.csv

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	$(BIN)/python -m compileall -q adapters replay
	@touch $@

# Bytecode is compiled on every core, where pip would use one, and not for the large trees that are hardly imported.
.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[$*]"
	@$(BIN)/python -m compileall -qq -j 0 -x 'site-packages/(.*/tests|moto|mypyc?)/' adapters replay .venv/lib || true
	@touch $@ .venv/installed
