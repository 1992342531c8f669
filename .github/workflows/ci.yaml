name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    # Debian, as root: .ci/run installs Chromium with apt-get.
    container: python:3.11-bookworm
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - name: Install
        run: make install
      - name: Dry run of the toy study
        run: .venv/bin/snakemake --dry-run
      - name: Lint and test
        run: .ci/run
