name: CI

on:
  push:
    branches: [main]
  pull_request:
  # Advisories appear while the code stands still.
  schedule:
    - cron: "17 5 * * 1"

permissions:
  contents: read

jobs:
  test:
    if: github.event_name != 'schedule'
    runs-on: ubuntu-latest
    # deploy/setup.sh installs packages by Debian's names. `--init` reaps the processes that upgrade tests leave.
    container:
      image: rust:1-bookworm
      options: --init
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # Debian 12's own Node is too old for the tests.
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: .ci/run

  advisories:
    runs-on: ubuntu-latest
    container: rust:1-bookworm
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: make audit
