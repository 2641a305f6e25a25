name: CI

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
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # EasyVVUQ's NumPy 1.26 has no wheels after Python 3.12.
          python-version: "3.11"
          cache: pip
      - run: sudo bash .ci/solvers
      - run: bash .ci/run
