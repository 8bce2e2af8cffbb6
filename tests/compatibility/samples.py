"""Writes a database with a study of each algorithm in mid-flight: python -m tests.compatibility.samples FILE

Add one when a release changes what is stored. Never rewrite one that was released.
"""

import gzip
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from stormproof.api.server import Server
from stormproof.optimizers import catalogue
from stormproof.spec import StudySpec
from tests.support.driving import floats
from tests.support.studies import HttpStudy, spec

RESULTS, BUDGET, RUNNING = 150, 400, 2


def study_for(name):
    exact = spec(BUDGET, name=name, scenarios=3, algorithm={"name": name})
    if catalogue.ALGORITHMS[name].objection(StudySpec.parse(exact)) is None:
        return exact
    return exact | {"scenarios": None, "parameters": floats(2, tolerance={"half_width": 0.1})}


def write(target):
    with TemporaryDirectory() as folder:
        with Server(f"{folder}/sample.db").in_background() as server:
            for name in catalogue.ALGORITHMS:
                study = HttpStudy(server, study_for(name))
                while (missing := RESULTS - study.counts["completed"]) > 0:
                    study.answer(study.ask(min(missing, 10))["jobs"])
                study.ask(RUNNING, worker="node", request_id="last")
                study.patch(state="paused")
        target.write_bytes(gzip.compress(Path(folder, "sample.db").read_bytes(), mtime=0))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
