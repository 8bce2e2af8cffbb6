# yaml-language-server: $schema=study.schema.json
name: my-study

# What the optimizer may choose.
parameters:
  - {name: width, low: 1, high: 10}
  - {name: gap, low: 0.01, high: 1, scale: log}
  # - {name: ribs, type: int, low: 1, high: 16}
  # - {name: alloy, values: [steel, aluminium]}
  # - {name: bore, low: 5, high: 9, tolerance: {distribution: normal, std: 0.02, truncate: 3}}

# What the design must stand up to. Also: a count, {grid: {temp: [-40, 125]}} or {file: corners.csv}.
scenarios:
  - {name: cold, values: {temp: -40}}
  - {name: mild, values: {temp: 20}}
  - {name: hot, values: {temp: 125}}
# environment:
#   - {name: load, distribution: normal, mean: 10, std: 1, truncate: 4}
#   - {name: wind, distribution: empirical, file: winds.csv}
# noisy: true

objective: {output: cost, direction: minimize, measure: worst}
# trade_off: {output: drag}         # a front of designs instead of one
# constraints:
#   - {output: stress, max: 250}

budget: {simulations: 150}
# jobs: {timeout_seconds: 7200, max_running: 40}

# How to run one job. It runs in a folder of its own, and {name} stands for an input.
simulator:
  command: ["{python}", simulate.py, "{width}", "{gap}", "{temp}"]
  outputs:
    cost: {label: cost}             # reads a line such as `cost = 1.5`
  # templates: {input.deck: input.deck.tmpl}
  # files: [materials.lib]
