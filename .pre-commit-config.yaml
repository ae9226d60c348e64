# The checks of `make lint`, with the project's own versions of the tools. Run `make lint` once to install them,
# then `pre-commit install`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^((processing|drivers|monitor)/.*\.py|pyproject\.toml)$
        pass_filenames: false
      - id: import-linter
        name: import contracts
        entry: .venv/bin/lint-imports --no-cache
        language: system
        files: ^((processing|drivers|monitor)/.*\.py|pyproject\.toml)$
        pass_filenames: false
