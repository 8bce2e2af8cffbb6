# A function whose nominal value is best at 7, its mean at 5 and its worst case at 3.5.
name: three-optima
parameters:
  - {name: x, low: 0, high: 10, tolerance: {distribution: uniform, half_width: 0.5}}
objective: {measure: worst}         # try mean, or take the tolerance away
budget: {simulations: 3000}
seed: 1
simulator: {python: "three_optima:simulate"}
