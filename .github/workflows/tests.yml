name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", task: test } # PyMC 5
          - { python: "3.12", task: test } # PyMC 6
          - { python: "3.11", task: lowest }
          - { python: "3.11", task: lint }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: python run.py
        if: matrix.task == 'test'
      - run: python run.py ${{ matrix.task }}
