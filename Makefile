PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
INSTALLED := $(VENV)/installed
DEVELOPED := $(VENV)/developed

# The install is editable, and rebuilds changed kernels on import. Naming the compiler in full lets it do
# so without the environment being activated.
INSTALL := PATH="$(BIN):$$PATH" CYTHON="'$(BIN)/cython'" "$(BIN)/pip" install --quiet \
	--disable-pip-version-check --no-build-isolation --editable

.PHONY: demo test lint bench clean

demo: $(INSTALLED)
	"$(BIN)/pip" show --quiet matplotlib 2> /dev/null || $(INSTALL) ".[plot]"
	"$(BIN)/fastrel" run fastrel/examples/tube.toml --method monte_carlo --set samples=1e8 --seed 1 \
		--report report.html
	@echo; echo "The report is in report.html."

test: $(DEVELOPED)
	"$(BIN)/pytest" --numprocesses auto --maxprocesses 8 -p no:benchmark $(ARGS)

# -S turns off the editable install's import hook, which hides the source folders from import-linter.
lint: $(DEVELOPED)
	"$(BIN)/ruff" check --output-format concise
	"$(BIN)/ruff" format --check
	"$(BIN)/mypy"
	PYTHONPATH="$$(echo $(VENV)/lib/python*/site-packages)" "$(BIN)/python" -S "$(BIN)/lint-imports" --no-cache

bench: $(DEVELOPED)
	-$(INSTALL) ".[openturns]"
	"$(BIN)/pytest" bench $(ARGS)

clean:
	rm -rf $(VENV) build dist

$(INSTALLED): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fastrel needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x "$(BIN)/pip" || $(PYTHON) -m venv $(VENV)
	"$(BIN)/pip" install --quiet --disable-pip-version-check meson-python ninja cython
	$(INSTALL) .
	touch $@

$(DEVELOPED): $(INSTALLED)
	$(INSTALL) ".[test,lint]"
	touch $@
