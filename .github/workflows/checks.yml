name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v5
      # .ci/run finds both interpreters, and makes an environment for each.
      - uses: actions/setup-python@v6
        with:
          python-version: |
            3.11
            3.12
          cache: pip
          cache-dependency-path: pyproject.toml
      - run: bash .ci/run
