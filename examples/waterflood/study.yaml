# Injection rates (sm3/day) of four corner wells, in two periods of 900 days.
name: waterflood
parameters:
  - {name: northwest_early, low: 1, high: 150}
  - {name: northeast_early, low: 1, high: 150}
  - {name: southwest_early, low: 1, high: 150}
  - {name: southeast_early, low: 1, high: 150}
  - {name: northwest_late, low: 1, high: 150}
  - {name: northeast_late, low: 1, high: 150}
  - {name: southwest_late, low: 1, high: 150}
  - {name: southeast_late, low: 1, high: 150}
scenarios: 20                       # permeability fields
objective: {output: net_value, direction: maximize, measure: worst}
budget: {simulations: 600}
jobs: {timeout_seconds: 120}
seed: 1
simulator:
  command: ["{python}", waterflood.py]
