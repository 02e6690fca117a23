PYTHON ?= python3
BIN := .venv/bin
# The real-time tests mostly wait, so more workers than cores pay. Each takes one test at a time.
PYTEST := -m pytest -q -n 4 --maxschedchunk 1
NEW_PYTHON := .cache/new-python/bin/python

.PHONY: demo quick test image-test fuzz lint docs bench soak

demo: .venv/has-demo
	$(BIN)/bms-gateway demo $(ARGS)

quick: .venv/has-dev
	$(BIN)/python -m pytest -q -n 3 -m quick --hypothesis-profile quick $(ARGS)

# aiobmsble needs Python 3.12, so its tests run on the newest one, with the decoders'.
# Compiling first saves each process that the tests start from doing it.
test: .venv/has-dev
	tests/support/install
	$(BIN)/python -m compileall -q gateway
	$(NEW_PYTHON) $(PYTEST) --hypothesis-profile quick tests/aiobmsble_models tests/protocols \
		tests/cli/test_scan_bluetooth.py \
		tests/released tests/e2e/test_readings.py tests/docs/test_examples.py::test_configurations
	$(BIN)/python $(PYTEST) $(ARGS)

# As root, with buildah and debootstrap. It takes minutes, so it is not part of `make test`.
image-test: .venv/has-dev
	$(BIN)/python -m pytest -q tests/app/image_trial.py $(ARGS)

fuzz: .venv/has-dev
	$(BIN)/python -m pytest -q -rP -n 2 --timeout 0 --fuzz-seconds 600 \
		tests/protocols/test_generated_replies.py $(ARGS)

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict gateway
	$(BIN)/lint-imports

docs: .venv/has-dev
	$(BIN)/python -m tests.docs.settings_reference > docs/reference/settings.md

bench soak: .venv/has-dev
	tests/support/install system
	$(BIN)/python -m bench $(if $(filter soak,$@),soak faults) $(ARGS)

.PRECIOUS: .venv/has-%
.venv/has-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
