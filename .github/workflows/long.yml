name: Long tests

on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  long:
    runs-on: ubuntu-24.04 # For libllvm19
    timeout-minutes: 90
    defaults:
      run:
        working-directory: hemap
    steps:
      - uses: actions/checkout@v4
        with:
          path: hemap
      # The data that CONTRIBUTING.md lists, if a repository of your own holds it.
      - name: Fetch the reference data
        if: vars.REFERENCE_DATA
        uses: actions/checkout@v4
        with:
          repository: ${{ vars.REFERENCE_DATA }}
          token: ${{ secrets.REFERENCE_DATA_TOKEN || github.token }}
          path: shared
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: make test-long PYTHON=python
      - name: The short tests that need the reference data
        if: vars.REFERENCE_DATA
        run: make test-library PYTHON=python
