PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test lint bench sanitize clean

demo: $(READY)
	$(BIN)/gmcc identify sample_data/in.wav sample_data/ref.wav

test: $(READY)
	$(BIN)/python -m compileall -q gmcc_cli
	$(BIN)/pytest -q -n auto

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(READY)
	$(BIN)/pip install --quiet --editable ".[bench]"
	$(BIN)/python -m compileall -q gmcc_cli
	$(BIN)/python -m benchmarks $(ONLY)

sanitize: $(READY)
	rm -rf build/sanitize && mkdir -p build/sanitize && cp -r gmcc_cli tests pyproject.toml build/sanitize
	cd build/sanitize/gmcc_cli/core/native && gcc -shared -fPIC -O1 -g -fsanitize=address,undefined \
		-fno-sanitize-recover=all -I"$$($(PYTHON) -c 'import sysconfig as s; print(s.get_path("include"))')" \
		module.c -o _loops.abi3.so
	cd build/sanitize && LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc $(CURDIR)/$(BIN)/python -m pytest -q -s \
		tests/core/test_loops.py tests/core/test_adaptive.py tests/core/test_columns.py \
		tests/cleaning/test_subband.py

clean:
	rm -rf .venv build dist *.egg-info gmcc_cli/core/native/*.so

$(READY): pyproject.toml $(wildcard gmcc_cli/core/native/*.[ch])
	$(PYTHON) -m venv .venv
	rm -f gmcc_cli/core/native/*.so
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
