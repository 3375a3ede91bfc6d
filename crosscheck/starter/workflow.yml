# Checks the Python code against R's recorded numbers. It needs no R.
# Set the repository variable PYMED_SOURCE to the git URL from which you installed pymed, written as
# pip takes it: git+https://HOST/OWNER/REPOSITORY@COMMIT. Other projects have the same name.
name: Agreement with R

on:
  push:
  pull_request:

permissions:
  contents: read

jobs:
  agreement:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    env:
      PYMED_SOURCE: ${{ vars.PYMED_SOURCE }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: python -m pip install "${PYMED_SOURCE:?Set this repository variable.}"
      - run: crosscheck run cases --candidate ourpackage.effects:estimate --oracle golden
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: agreement
          path: crosscheck-report
