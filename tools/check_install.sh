#!/usr/bin/env bash
# Installs edgerun outside the checkout, from a wheel and from a git URL, and runs it there.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"${PYTHON:-python3}" -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheel "$checkout"
for source in wheel/edgerun-*.whl "git+file://$checkout"; do
    venv/bin/pip install --quiet --no-compile "$source"
    venv/bin/edgerun solve Abilene --slices 10
    venv/bin/edgerun sweep quick
    venv/bin/pip uninstall --quiet --yes edgerun
    rm -r out
done
