name: Weekly checks

on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  unpinned:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.x"] # the oldest that the package claims, and the newest there is
    env:
      CONSTRAINTS: "" # the latest release of every dependency
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: make test
      - run: make book
        if: ${{ !cancelled() }}
      - name: Check that no verdict has changed at any seed
        if: ${{ !cancelled() }}
        run: make seeds && git diff --exit-code book/seeds.json

  oldest:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make oldest-test
