#!/bin/sh
# Build the wheel, install it in a new environment outside the checkout, and use it there.
set -eu
root=$(pwd)
away=$(mktemp -d)
trap 'rm -rf "$away"' EXIT
[ -z "${DONORPOOL_DATA:-}" ] || DONORPOOL_DATA=$(cd "$DONORPOOL_DATA" && pwd)

.venv/bin/python -m build --outdir "$away" . > /dev/null
.venv/bin/python -m venv "$away/env"
cd "$away"
env/bin/python -m pip install --quiet --constraint "$root/requirements.lock" ./donorpool-*.whl
cp "$root/data/prop99.csv" smoking.csv
env/bin/donorpool analyze smoking.csv --unit state --time year --outcome cigsale \
    --treated California --start 1989 --out report
grep -q '"att": -15.605' report/summary.json
test -s report/report.html
# Status 3 means that the Basque panel is out of reach. That is a failure only in CI.
env/bin/donorpool reproduce --quick --out papers || { [ $? = 3 ] && [ -z "${CI:-}" ]; }
test -s papers/figures/scorecard.csv
echo "The wheel works."
