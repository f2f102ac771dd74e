PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
BIN := .venv/bin
OLDEST := .venv-oldest
TESTS ?= -n auto --dist loadgroup
SPHINX := $(BIN)/sphinx-build --fail-on-warning

.PHONY: demo docs docs-check pictures test kernels test-long test-oldest lint benchmark mutations

demo: .venv/installed
	$(BIN)/pp-eem demo --out out/demo

docs: .venv/installed-docs
	rm -rf docs/gallery out/docs
	$(SPHINX) docs out/docs

# The tests run the examples, so this build does not.
docs-check: .venv/installed-dev
	rm -rf docs/gallery out/docs-check
	$(SPHINX) --quiet --define plot_gallery=0 docs out/docs-check

pictures: demo
	cp out/demo/demo.png docs/demo.png
	$(BIN)/python docs/run_page.py

test: .venv/installed-dev
	$(MAKE) --jobs=2 kernels lint docs-check
	$(BIN)/pytest -q $(TESTS)

# Otherwise each of pytest's workers would compile them.
kernels: .venv/installed-dev
	$(BIN)/python -c "import pp_eem, pp_eem.plugin.compiling as c; c.compile_solver(pp_eem.EEMController, True)"

test-long: .venv/installed-dev
	$(BIN)/pytest -q -m long

test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/pytest -q $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed
	$(BIN)/python benchmarks/step_time.py

mutations: .venv/installed-dev
	$(BIN)/python benchmarks/mutations.py $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev,docs]"
	touch $@ .venv/installed .venv/installed-docs

# Each "name>=version" of pyproject.toml becomes name==version.
$(OLDEST)/installed: pyproject.toml
	$(OLDEST_PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[a-z-]+>=[0-9.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/bounds.txt --editable ".[dev]"
	touch $@
