#!/bin/sh
# Build the wheel, install it in a new environment outside the checkout, and use it there.
# The environment has no extras, so this also shows that nothing needs Jupyter's front ends.
set -eu
root=$(pwd)
away=$(mktemp -d)
trap 'rm -rf "$away"' EXIT
export DONORPOOL_OFFLINE=1

.venv/bin/python -m build --outdir "$away" . > /dev/null
.venv/bin/python -m venv "$away/env"
cd "$away"
env/bin/python -m pip install --quiet --no-compile --constraint "$root/requirements.lock" ./donorpool-*.whl
cp "$root/data/prop99.csv" smoking.csv
env/bin/donorpool analyze smoking.csv --unit state --time year --outcome cigsale \
    --treated California --start 1989 --out report
grep -q '"att": -15.605' report/summary.json
test -s report/report.html
env/bin/donorpool plan smoking.csv --unit state --time year --outcome cigsale \
    --last 1988 --size 2 --duration 2 --out plan
test -s plan/plan.yaml
env/bin/donorpool reproduce 03 05 00 --quick --out papers
grep -q '^sdid,table3,' papers/figures/scorecard.csv
echo "The wheel works."
