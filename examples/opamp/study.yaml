# The least power at which a two-stage op-amp meets its limits in all 45 corners.
name: opamp
parameters:
  - {name: w1, low: 2e-6, high: 200e-6, scale: log}       # input pair
  - {name: w3, low: 2e-6, high: 100e-6, scale: log}       # its load
  - {name: w6, low: 5e-6, high: 500e-6, scale: log}       # output stage
  - {name: w7, low: 5e-6, high: 200e-6, scale: log}       # its current sink
  - {name: len, low: 0.5e-6, high: 2e-6, scale: log}      # of every transistor
  - {name: ibias, low: 2e-6, high: 200e-6, scale: log}
  - {name: cc, low: 0.3e-12, high: 10e-12, scale: log}    # Miller capacitor
  - {name: rz, low: 100, high: 30e3, scale: log}          # in series with it
scenarios:
  grid:
    process: [tt, ff, ss, fs, sf]
    vdd: [2.97, 3.3, 3.63]
    temp: [-40, 27, 125]
objective: {output: power_w}
constraints:
  - {output: gain_db, min: 70}
  - {output: ugbw_hz, min: 20e6}
  - {output: pm_deg, min: 60}
budget: {simulations: 4000}
algorithm: models
jobs: {timeout_seconds: 60}
simulator:
  command: [ngspice, -b, opamp.cir]
  templates: {opamp.cir: opamp.cir.tmpl}
  delimiters: ["${", "}"]                                 # SPICE uses plain braces itself
  outputs:
    power_w: {label: power_w}
    gain_db: {label: gain_db}
    ugbw_hz: {label: ugbw_hz}
    pm_deg: {label: pm_deg}
