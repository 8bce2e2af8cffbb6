"""The lightest rod that bears an uncertain load 99 times in 100, with libEnsemble running the simulations."""

import math

from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from scipy import stats

from stormproof.gest import StudyGenerator


def simulate(point: dict[str, float]) -> dict[str, float]:
    area = math.pi * point["diameter"] ** 2 / 4
    return {"area": area, "stress": point["load"] / area}


if __name__ == "__main__":
    vocs = VOCS(
        variables={"diameter": [5, 30], "load": "CONTEXTUAL"},
        objectives={"area": "MINIMIZE"},
        constraints={"stress": ["LESS_THAN", 250]},
    )
    generator = StudyGenerator(
        vocs,
        budget=200,
        environment={"load": stats.norm(30e3, 3e3)},
        constraints={"stress": {"probability": 0.99}},
        seed=1,
    )
    Ensemble(
        libE_specs=LibeSpecs(comms="local", nworkers=4, gen_on_manager=True),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, batch_size=4),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(stop_val=("_id", -1)),  # ids turn negative when the study has finished
    ).run()
    print(generator.answer)
