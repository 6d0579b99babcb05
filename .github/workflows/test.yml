name: test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  linux-mesa:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run

  other:
    name: ${{ matrix.name }}
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: windows-warp, os: windows-latest, backend: dx12 }
          - { name: macos-metal, os: macos-latest, backend: metal }
    env:
      WGPU_BACKEND: ${{ matrix.backend }}
    steps:
      - uses: actions/checkout@v4
      - run: cargo run --locked -- devices
      - run: cargo test --locked
