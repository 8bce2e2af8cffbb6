"""The image, the compose file and the Kubernetes Job, as far as they can be tried with no engine."""

import json
import os
import re
import signal
import subprocess
import sysconfig
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import typer.main
from ruamel.yaml import YAML

from stormproof.cli.main import app
from stormproof_client import Client
from tests.client.helpers import counts, spec, write_study
from tests.support.image import Image, instructions
from tests.support.installing import check_installed_copy, run
from tests.support.network import private_network
from tests.support.processes import ROOT, needs_program, wait_until
from tests.support.programs import SHELLCHECK

SERVICES = YAML(typ="safe").load(ROOT / "docker-compose.yml")["services"]
_, JOB = YAML(typ="safe").load_all(ROOT / "deploy/kubernetes.yaml")
[POD] = JOB["spec"]["template"]["spec"]["containers"]
URL, TOKEN = "http://127.0.0.1:8000", "a-secret-for-this-test"


@pytest.mark.parametrize(
    "command",
    [
        "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml",
        "kubernetes-validate --strict deploy/kubernetes.yaml",
    ],
)
def test_the_linters_find_nothing(command):
    linter, *arguments = command.split()
    run(Path(sysconfig.get_path("scripts"), linter), *arguments, cwd=ROOT)


def test_shellcheck_finds_nothing():
    shellcheck, own = SHELLCHECK.require(), [".ci/run", *ROOT.glob("scripts/*")]
    run(shellcheck, "deploy/slurm.sbatch", "examples/curl/loop.sh", *own, cwd=ROOT)
    commands = [rest for keyword, rest in instructions() if keyword == "RUN"]
    assert commands
    run(shellcheck, "--shell=sh", "-", input="\n".join(commands))


def test_the_dockerfile_is_pinned_unprivileged_and_passes_on_signals():
    def each(keyword):
        return [rest for own, rest in instructions() if own == keyword]

    [base], [entry], [command], [check] = map(each, ["FROM", "ENTRYPOINT", "CMD", "HEALTHCHECK"])
    assert instructions()[0][0] == "FROM"
    assert re.fullmatch(r"[\w/.-]+:\d[\w.-]*", base)
    assert re.fullmatch(r"[1-9]\d*:[1-9]\d*", each("USER")[-1])
    assert all(folder.startswith("/") for folder in each("WORKDIR"))
    assert all(0 < int(port) < 2**16 for port in each("EXPOSE"))
    for text in entry, command, check.partition(" CMD ")[2]:
        assert isinstance(json.loads(text), list)  # or a shell would stand between it and SIGTERM
    script = " ".join(each("RUN"))
    assert not re.search(r"\b(sudo|cd)\b", script)
    installs = re.findall(r"pip install[^&;]*", script)
    assert installs
    assert all("--no-cache-dir" in line and "--constraint constraints.txt" in line for line in installs)


def test_no_secret_has_a_default_and_no_database_is_published():
    values = [item for service in SERVICES.values() for item in service.get("environment", {}).items()]
    secrets = [value for name, value in values if re.search("TOKEN|PASSWORD", name)]
    assert len(secrets) == 4
    assert all(re.fullmatch(r"\$\{\w+:\?.+\}", secret) for secret in secrets)
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["server"]
    assert [entry["name"] for entry in POD["env"] if "valueFrom" in entry] == ["STORMPROOF_TOKEN"]


def test_the_server_reads_the_variables_that_compose_sets():
    read = {option.envvar for option in typer.main.get_command(app).commands["serve"].params}
    assert set(SERVICES["server"]["environment"]) - read == {"PGPASSWORD"}  # which libpq reads


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return Image(tmp_path_factory.mktemp("image"))


@pytest.mark.slow
def test_the_image_s_installation_runs_the_demo(image, tmp_path):
    check_installed_copy(image.programs, tmp_path)


@pytest.mark.slow
@needs_program("ip", "iproute2")
@needs_program("setpriv", "util-linux")
def test_the_image_serves_and_works_as_its_own_user(image):
    def start(arguments=None, **environment):
        process = stack.enter_context(image.start(arguments, {"STORMPROOF_TOKEN": TOKEN, **environment}))
        stack.callback(process.kill)
        return process

    with private_network(), ExitStack() as stack:  # where 0.0.0.0 is loopback alone
        refusal = image.start(stderr=subprocess.PIPE, text=True).communicate()[1]
        assert "needs a token" in refusal
        assert not image.is_healthy()
        server = start()
        wait_until(lambda: server.poll() or psutil.Process(server.pid).net_connections(), "the server")
        assert server.poll() is None
        wait_until(image.is_healthy, "the health check")
        assert (
            psutil.Process(server.pid).uids().effective == image.path("/data/stormproof.db").stat().st_uid > 0
        )

        for volume in "/study/.stormproof", "/spool":
            image.path(volume).mkdir(parents=True)
            os.chown(image.path(volume), *map(int, image.settings["USER"].split(":")))
        go = image.path("/study/go")
        command = ["sh", "-c", 'until [ -e "$0" ]; do sleep 0.1; done; echo 1', str(go)]
        file = write_study(image.path("/study"), spec(4), command=command)
        client = stack.enter_context(Client(URL, TOKEN))
        study = client.create_study(file.rename(file.with_suffix(".yaml")))

        # A pod that is evicted gives its job back, and exits with a code that gets it replaced.
        variables = {entry["name"]: entry["value"] for entry in POD["env"] if "value" in entry}
        token = client.create_token("worker")["token"]
        pod = start(POD["args"], **variables | {"STORMPROOF_URL": URL, "STORMPROOF_TOKEN": token})
        wait_until(lambda: counts(study)["running"], "the pod to take a job")
        pod.terminate()
        ignored = [
            code
            for rule in JOB["spec"]["podFailurePolicy"]["rules"]
            if rule["action"] == "Ignore"
            for code in rule.get("onExitCodes", {}).get("values", ())
        ]
        assert pod.wait() == 75 in ignored
        assert (counts(study)["running"], counts(study)["failed"]) == (0, 0)

        go.touch()
        variables = SERVICES["worker"]["environment"] | {"STORMPROOF_URL": URL, "STORMPROOF_TOKEN": TOKEN}
        assert start(SERVICES["worker"]["command"], **variables).wait() == 0
        assert (study.status()["state"], counts(study)["completed"]) == ("finished", 4)
        server.terminate()
        assert server.wait() in (0, -signal.SIGTERM)
