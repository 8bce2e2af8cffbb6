#!/bin/sh
# The whole protocol with curl and jq, as a pattern for other languages: loop.sh http://127.0.0.1:8000
# A simulation that outlasts its lease needs heartbeats too; see docs/http.md.
set -eu
studies="$1/v1/studies"
call() { curl --silent --show-error --fail-with-body --retry 5 --retry-connrefused "$@"; }

call "$studies" --output /dev/null --data '{
  "name": "by-curl",
  "parameters": [{"name": "a", "low": -5, "high": 5}],
  "scenarios": {"grid": {"shift": [1, 2]}},
  "budget": {"simulations": 120}
}'

while :; do
    reply=$(call "$studies/by-curl/ask" --data '{"worker": "shell", "count": 8, "wait": 20}')
    [ "$(printf %s "$reply" | jq -r .idle)" != finished ] || break
    # Here jq is the simulator.
    results=$(printf %s "$reply" | jq '{results: [.jobs[] | {lease, value: pow(.x.a - .scenario.values.shift; 2)}]}')
    call "$studies/by-curl/tell" --output /dev/null --data "$results"
done

call "$studies/by-curl/recommendation"
