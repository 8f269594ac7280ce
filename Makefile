PYTHON ?= python3
VENV ?= .venv
ROS ?= ros
BIN = $(VENV)/bin
# A sourced ROS installation must not mix with the wheels. Modules are compiled once, at first use.
RUN = env -u PYTHONPATH -u AMENT_PREFIX_PATH -u LD_LIBRARY_PATH -u PYTHONDONTWRITEBYTECODE \
	OPENBLAS_NUM_THREADS=1
PIP = $(RUN) $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile

.PHONY: demo test test-slow test-jazzy test-oldest test-aarch64 lint benchmark docs

demo: $(VENV)/installed
	$(RUN) $(BIN)/python demo/demo.py out/demo

test: $(VENV)/testable
	$(RUN) $(BIN)/python -m pytest -n 4 --dist worksteal -m "not slow" $(ARGS)

test-slow:
	$(MAKE) test ARGS="-m slow"

test-jazzy:
	$(MAKE) test VENV=.venv-jazzy ROS=ros-jazzy ARGS="-m ros"

# Humble's Python and NumPy, without ROS.
test-oldest: PYTHON = python3.10
test-oldest: VENV = .venv-oldest
test-oldest:
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e ".[test]" "numpy==1.21.*" "scipy==1.8.*"
	$(RUN) $(BIN)/python -m pytest -n auto -m "not ros"

test-aarch64: $(VENV)/installed
	$(RUN) test/aarch64.sh $(BIN)/python

lint: $(VENV)/installed
	$(PIP) -r test/requirements-lint.txt
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/testable
	$(RUN) $(BIN)/python benchmarks/run.py $(ARGS)

docs: $(VENV)/installed
	$(RUN) $(BIN)/python -m docs.make_parameters > docs/parameters.md

$(VENV)/installed: setup.py $(wildcard gsf_localization/filter/kernels/*.[ch])
	$(PYTHON) -m venv $(VENV)
	touch $(VENV)/COLCON_IGNORE
	$(PIP) -e ".[$(ROS)]"
	touch $@

$(VENV)/testable: $(VENV)/installed gsf_localization/messages/definitions.py test/generate_types.py
	$(PIP) -e ".[$(ROS),dask,test]" -r test/requirements-$(ROS).txt
	$(RUN) $(BIN)/python test/generate_types.py
	touch $@
