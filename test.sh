#!/bin/sh
# Sets up .venv and runs the tests. Arguments go to pytest.
set -eu
cd "$(dirname "$0")"
[ -x .venv/bin/pip ] || python3 -m venv .venv
.venv/bin/pip install --quiet -r requirements-dev.txt -e '.[all]'
exec .venv/bin/pytest -q -n 2 "$@"
