"""One job: write the deck for a permeability field, run OPM Flow, and print the net present value."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

CELLS = 15
WELLS = {"northwest": "I1", "northeast": "I2", "southwest": "I3", "southeast": "I4"}
DAYS, INTEREST = 180, 0.1  # of a period; for a year
PRICES = {"FOPT": 400, "FWPT": -60, "FWIT": -40}  # per sm3 of oil produced, water produced, water injected
# Flow starts Open MPI even for a serial run; keep it to this one process, with no helper daemon or TCP.
SERIAL = {
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_btl": "self",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_orte_tmpdir_base": str(Path.cwd()),  # runs that share this folder delete it under each other
}


def permeability(field: int) -> str:
    """A log-normal field with a median of 200 mD, correlated over four cells."""
    cells = np.indices((CELLS, CELLS)).reshape(2, -1).T
    correlation = np.exp(-np.linalg.norm(cells[:, None] - cells, axis=2) / 4)
    scores = np.linalg.cholesky(correlation) @ np.random.default_rng(field).standard_normal(len(cells))
    return "\n".join(f" {value:.5g}" for value in 200 * np.exp(1.2 * scores))


def schedule(rates: dict[str, list[float]]) -> str:
    """For each period, every injector's rate and a time step."""
    lines = []
    for period in zip(*(rates[name] for name in WELLS), strict=True):
        wells = zip(WELLS.values(), period, strict=True)
        lines += ["WCONINJE", *(f" {well} WATER OPEN RATE {rate} 1* 400 /" for well, rate in wells), "/"]
        lines += ["TSTEP", f" {DAYS} /"]
    return "\n".join(lines)


def totals(summary: Path) -> dict[str, list[float]]:
    """Flow's printed summary, by column."""
    rows = [line.split() for line in summary.read_text().splitlines() if line.strip()]
    names = next(row for row in rows if row[0] == "TIME")
    numbers = [row for row in rows if len(row) == len(names) and row[0][0].isdigit()]
    return {name: [float(row[column]) for row in numbers] for column, name in enumerate(names)}


def main() -> None:
    job = json.loads(Path("job.json").read_text())
    template = Path(__file__).with_name("CASE.DATA.tmpl").read_text()
    Path("CASE.DATA").write_text(
        template.format(schedule=schedule(job["x"]), permeability=permeability(job["scenario"]["index"]))
    )
    flow = ["flow", "CASE.DATA", "--threads-per-process=1", "--enable-async-ecl-output=false"]
    if failure := subprocess.run(flow, env=os.environ | SERIAL).returncode:
        sys.exit(failure)
    columns = totals(Path("CASE.RSM"))
    discounts = (1 + INTEREST) ** -(np.array(columns["TIME"]) / 365)
    cash = sum(price * np.diff(columns[name], prepend=0) for name, price in PRICES.items())
    net_value = float(np.sum(discounts * cash)) / 1e6
    print(json.dumps({"net_value": net_value, **{name: columns[name][-1] for name in PRICES}}))


if __name__ == "__main__":
    main()
