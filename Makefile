PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test lint bench clean

demo: $(READY)
	$(BIN)/gmcc identify sample_data/in.wav sample_data/ref.wav

test: $(READY)
	$(BIN)/pytest -q -n auto

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/python -m compileall -q gmcc_cli
	$(BIN)/python -m benchmarks $(ONLY)

clean:
	rm -rf .venv build dist *.egg-info gmcc_cli/core/native/*.so

$(READY): pyproject.toml $(wildcard gmcc_cli/core/native/*.[ch])
	$(PYTHON) -m venv .venv
	rm -f gmcc_cli/core/native/*.so
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
