#!/usr/bin/env bash
# Installs edgerun outside the checkout, from a wheel and from a git URL, and runs it there.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"${PYTHON:-python3}" -m venv venv
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheel "$checkout"

# The solver that docs/plugins.md gives as an example.
mkdir nearest
sed -n '/^# nearest.py/,/^```/p' "$checkout/docs/plugins.md" | grep -v '^```' > nearest/nearest.py
sed -n '/^\[project\]/,/^```/p' "$checkout/docs/plugins.md" | grep -v '^```' > nearest/pyproject.toml
venv/bin/pip install --quiet ./nearest

for source in wheel/edgerun-*.whl "git+file://$checkout"; do
    venv/bin/pip install --quiet "$source"
    venv/bin/edgerun solve Abilene --slices 10
    venv/bin/edgerun sweep quick
    venv/bin/edgerun solve quick --solver nearest
    # The page's templates must be in the wheel.
    venv/bin/edgerun solve quick --out out/plan.json
    venv/bin/edgerun report quick out/plan.json --out out/report.html
    venv/bin/pip uninstall --quiet --yes edgerun
    rm -r out
done
