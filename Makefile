BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test docs bench soak container cluster constraints

demo:
	@sh scripts/setup.sh
	$(BIN)/mpirun -n 2 $(BIN)/python -m cablefx.run demos/square.toml --overwrite
	$(BIN)/cablefx plot results/square
	@echo "Open results/square/field.png to see the solution."

# Tests that start several ranks run apart: ranks spin while they wait for a core. Bytecode saves
# each of the many processes from compiling the tests again.
test: export PYTHONDONTWRITEBYTECODE :=
test:
	@sh scripts/setup.sh test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not ranks"
	$(BIN)/pytest -q -m ranks

# The variable hides a notice of the theme about its successor, which says nothing of our pages.
docs:
	@sh scripts/setup.sh docs
	$(BIN)/python scripts/docs/pictures.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open build/site/index.html to read the manual."

bench:
	@sh scripts/setup.sh bench
	$(BIN)/python -m benchmarks $(ONLY)

soak:
	@sh scripts/setup.sh
	$(BIN)/python scripts/soak.py

container:
	@sh scripts/container.sh

cluster:
	@sh scripts/setup.sh
	@sh scripts/cluster/start.sh $(ONLY)

constraints:
	@sh scripts/setup.sh
	$(BIN)/uv pip compile -q --upgrade --no-header --no-annotate --extra fenicsx \
		--group test --group docs --group bench pyproject.toml -o constraints.txt
