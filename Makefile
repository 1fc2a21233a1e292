PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install demo test lint chaos constraints

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@test -x $(BIN)/pip || $(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"cdnas needs Python 3.11 or newer, and $(PYTHON) is %d.%d. Name another, as in: make PYTHON=python3.12" \
		% sys.version_info[:2])'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[fast,dev]'
	@touch $@

demo: install
	$(BIN)/cdnas demo

test: install
	$(BIN)/python -m pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

chaos: install
	$(BIN)/python -m tests.chaos

# Records the versions in .venv. The GPU libraries differ by platform, and torch pins them itself.
constraints:
	{ echo '# The versions that are tested. After upgrading a package in .venv, run `make constraints`.'; \
	  $(BIN)/python -m pip list --format freeze --exclude-editable | sed 's/+.*//' \
	  | grep -viE '^(nvidia|cuda|triton|pip=|uv=)'; } > constraints.txt
