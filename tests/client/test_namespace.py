import subprocess
import sys

import stormproof_client


def test_the_public_names_are_the_documented_ones() -> None:
    assert set(stormproof_client.__all__) == {
        *("Client", "Study", "Job", "OpenJob", "Scenario", "Recommendation"),
        *("StormproofError", "ServerUnavailableError", "RefusedError", "NotFoundError", "InvalidResultError"),
        *("InputFileError", "SetupError", "StudyFailedError", "SimulationError", "RetryableError"),
    }
    errors = [
        getattr(stormproof_client, name) for name in stormproof_client.__all__ if name.endswith("Error")
    ]
    assert all(issubclass(error, stormproof_client.StormproofError) for error in errors)


def test_importing_loads_nothing_heavy() -> None:
    code = "import sys, stormproof_client, stormproof_client.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"numpy", "stormproof", "openpyxl", "ruamel.yaml", "charset_normalizer"} & set(loaded.split())
