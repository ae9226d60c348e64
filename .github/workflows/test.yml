name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    container: debian:12  # whose packages .ci/run names
    timeout-minutes: 45
    steps:
      - run: apt-get update -qq && apt-get install -y -qq --no-install-recommends ca-certificates git make python3-venv
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: .cache/data
          key: data-${{ hashFiles('tools/data/*') }}
      - name: Fetch the public data, without which some tests skip
        run: make data
        continue-on-error: true
      - run: .ci/run
