# Injection rates (sm3/day) of four corner wells, in ten periods of 180 days.
name: waterflood
parameters:
  - {name: northwest, size: 10, low: 1, high: 150, initial: 40, max_change: 40}
  - {name: northeast, size: 10, low: 1, high: 150, initial: 40, max_change: 40}
  - {name: southwest, size: 10, low: 1, high: 150, initial: 40, max_change: 40}
  - {name: southeast, size: 10, low: 1, high: 150, initial: 40, max_change: 40}
parameter_constraints:              # what the pumps can deliver, in each period
  - {weights: {northwest: 1, northeast: 1, southwest: 1, southeast: 1}, each: true, max: 300}
scenarios: 20                       # permeability fields
objective: {output: net_value, direction: maximize, measure: mean}
budget: {simulations: 600}
jobs: {timeout_seconds: 120}
seed: 1
simulator:
  command: ["{python}", waterflood.py]
