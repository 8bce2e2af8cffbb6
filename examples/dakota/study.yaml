# An existing Dakota driver, unchanged, with load cases from a table.
name: cantilever
parameters:
  - {name: width, low: 1, high: 5}
  - {name: thickness, low: 1, high: 5}
scenarios: {file: loads.csv}
objective: {output: area}
constraints:
  - {output: stress, max: 40000}
budget: {simulations: 300}
seed: 1
simulator: {command: [./driver], protocol: dakota}
