# A wing strut: what it costs against how much it drags, with a limit on buckling.
name: strut
parameters:                # millimetres
  - {name: thickness, low: 15, high: 40}
  - {name: chord, low: 80, high: 160}
  - {name: wall, low: 1, high: 2.5, tolerance: {distribution: normal, std: 0.05, truncate: 4}}
environment:
  - {name: speed, distribution: uniform, low: 40, high: 60}              # m/s
  - {name: load, distribution: normal, mean: 6, std: 0.8, truncate: 5}   # kN
objective: {output: cost}
trade_off: {output: drag, measure: worst, designs: 4}
constraints:
  - {output: buckling, max: 1, probability: 0.999}
budget: {simulations: 1000}
seed: 1
simulator: {python: "strut:simulate"}
