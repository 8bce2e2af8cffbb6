# The lightest beam that holds in every load case, of which the storm is the rarest.
name: beam
parameters:
  - {name: width, low: 20, high: 120}        # mm
  - {name: height, low: 20, high: 300}
  - {name: material, values: [steel, aluminium]}
parameter_constraints:
  - {weights: {height: 1, width: -4}, max: 0}   # a slenderer one would buckle
scenarios:
  - {name: everyday, weight: 90, values: {down: 4000, sideways: 200}}
  - {name: snow, weight: 9, values: {down: 9000, sideways: 200}}
  - {name: storm, weight: 1, values: {down: 4000, sideways: 4000}}
objective: {output: mass}
constraints:
  - {output: utilization, max: 1}
  - {output: deflection, max: 10}
budget: {simulations: 300}
seed: 1
simulator: {python: "beam:simulate"}
