# The stock policy with the least mean daily cost, from a simulation with random demand.
name: stock
parameters:
  - {name: reorder_at, low: 0, high: 150}
  - {name: order_size, low: 10, high: 300}
noisy: true
common_random_numbers: true         # policies that are compared meet the same demand
objective: {output: cost}
budget: {simulations: 1500}
seed: 1
simulator: {python: "stock:simulate"}
