"""An aluminium tube of elliptic section, as a toy model. A longer chord drags less, and takes more metal."""

import math

LENGTH, MODULUS, DENSITY, PRICE = 2000.0, 70.0, 2.7e-6, 30.0  # mm, kN/mm², kg/mm³, for each kg
AIR = 1.225  # kg/m³


def simulate(job):
    thickness, chord, wall = (job.x[name] for name in ("thickness", "chord", "wall"))
    area = math.pi * (thickness + chord) / 2 * wall
    inertia = math.pi / 32 * wall * thickness**2 * (thickness + 3 * chord)
    coefficient = 0.02 * chord / thickness + 0.9 * (thickness / chord) ** 2
    return {
        "cost": PRICE * DENSITY * area * LENGTH,
        "drag": AIR / 2 * job.environment["speed"] ** 2 * coefficient * thickness * LENGTH / 1e6,
        "buckling": job.environment["load"] * LENGTH**2 / (math.pi**2 * MODULUS * inertia),
    }
