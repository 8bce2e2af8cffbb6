# The softest ride over a bump, whatever the load and the speed, without the suspension hitting its stop.
# Build the model first: python build.py
name: suspension
parameters:
  - {name: stiffness, low: 10e3, high: 60e3}
  - {name: damping, low: 300, high: 6000}
scenarios: {grid: {mass: [280, 450], speed: [3, 8]}}
objective: {output: jolt}
constraints: [{output: travel, max: 0.045}]
budget: {simulations: 200}
simulator:
  fmu: suspension.fmu
  inputs: {mass: body.mass}
  start_values: {bump.height: 0.05}
  outputs:
    jolt: {variable: body.acceleration, take: max_abs}
    travel: {take: max_abs}
