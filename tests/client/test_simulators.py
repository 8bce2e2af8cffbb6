"""Commands, Dakota drivers and Python functions, run as real processes without a server."""

from __future__ import annotations

import json
import re
import sys
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from stormproof_client import InputFileError, Job, Scenario, SetupError
from stormproof_client.simulators import Simulator, from_study_file
from stormproof_client.study_file import read_study_file
from stormproof_client.threads import Cancellation
from tests.client.helpers import read_pids, wait_until_ended, write_script, write_study

SPEC = {"name": "beam", "parameters": [{"name": "width"}, {"name": "ribs", "type": "int"}]}
TWO_OUTPUTS = {**SPEC, "objective": {"output": "mass"}, "constraints": [{"output": "stress"}]}
JOB = Job(42, {"width": 1.25, "ribs": 4}, scenario=Scenario(7, "hot"), seed=9)


@contextmanager
def simulator_of(folder: Path, **section: Any) -> Iterator[Simulator]:
    with closing(from_study_file(read_study_file(write_study(folder, SPEC, **section)))) as simulator:
        yield simulator


def run(folder: Path, job: Job = JOB, spec: dict[str, Any] = SPEC, **section: Any) -> dict[str, Any]:
    with simulator_of(folder, **section) as simulator:
        result = simulator.simulate(job, spec)
    del result["seconds"]
    return result


def shell(code: str) -> list[str]:
    return ["sh", "-c", code]


def job_folders(folder: Path) -> list[Path]:
    return list(folder.glob(".stormproof/jobs/beam/*"))


def test_a_script_beside_the_study_reads_its_job_and_writes_a_result(tmp_path: Path) -> None:
    (tmp_path / "model.py").write_text("FACTOR = 2")
    (tmp_path / "sim.py").write_text(
        "import json, model\n"
        "job = json.load(open('job.json'))\n"
        "result = {'value': job['x']['width'] * model.FACTOR, 'at': job['scenario']['name']}\n"
        "json.dump(result, open('result.json', 'w'))\n"
        "print(99)"
    )
    assert run(tmp_path, command=["{python}", "sim.py"]) == {"outputs": {"value": 2.5, "at": "hot"}}
    assert not job_folders(tmp_path)


def test_a_value_reaches_the_command_as_one_argument(tmp_path: Path) -> None:
    value = """a b; "c" 'd' $(touch x) {seed} *"""
    write_script(tmp_path / "sim", 'printf %s "$1" > argument; echo $#')
    assert run(tmp_path, Job(1, {"note": value}), command="./sim {note}", keep="all") == {"value": 1}
    assert (job_folders(tmp_path)[0] / "argument").read_text() == value


def test_yaml_may_leave_a_placeholder_unquoted(tmp_path: Path) -> None:
    (tmp_path / "study.yaml").write_text("simulator: {command: [echo, {width}]}")
    with closing(from_study_file(str(tmp_path / "study.yaml"))) as simulator:
        assert simulator.simulate(JOB, SPEC)["value"] == 1.25


def test_templates_files_and_several_commands(tmp_path: Path) -> None:
    (tmp_path / "deck.tmpl").write_bytes(b"* 20 \xb0C\r\nw = <width>\r\n")
    (tmp_path / "models.lib").write_text("k = 3\n")
    (tmp_path / "mesh").write_text("cells = 8\n")
    result = run(
        tmp_path,
        commands=[shell("cat in/deck models.lib mesh > all; echo warning >&2"), ["awk", "{print}", "all"]],
        templates={"in/deck": "deck.tmpl"},
        delimiters=["<", ">"],
        files=["*.lib"],
        links=["mesh"],
        outputs={
            "value": {"label": "w"},
            "k": {"file": "all", "label": "k"},
            "n": {"pattern": r"cells = (\S+)"},
        },
        keep="all",
    )
    assert result == {"outputs": {"value": 1.25, "k": 3, "n": 8}}
    assert (job_folders(tmp_path)[0] / "in/deck").read_bytes() == b"* 20 \xb0C\nw = 1.25\n"


def test_a_job_never_writes_to_files_beside_the_study(tmp_path: Path) -> None:
    (tmp_path / "scratch.txt").write_text("1\n")
    assert run(tmp_path, command=[*shell('echo 2 >> "$0"; wc -l < "$0"'), "scratch.txt"]) == {"value": 2}
    assert (tmp_path / "scratch.txt").read_text() == "1\n"


def test_copies_of_read_only_inputs_are_writable_and_stay_executable(tmp_path: Path) -> None:
    (tmp_path / "mesh/part").mkdir(parents=True)
    for name in "mesh/part/cells", "models.lib", "deck.tmpl", "named.dat":
        (tmp_path / name).write_text("1\n")
    write_script(tmp_path / "tool.x", "echo 1")
    originals = list(tmp_path.rglob("*"))
    for path in originals:
        path.chmod(0o555)  # as in the ConfigMap of deploy/kubernetes.yaml
    section = {"files": ["mesh", "models.lib"], "templates": {"mesh/deck": "deck.tmpl"}, "keep": "all"}
    assert run(tmp_path, command=[*shell('"$1"'), "named.dat", "tool.x"], **section) == {"value": 1}
    [folder] = job_folders(tmp_path)
    for name in "mesh", "mesh/part", "mesh/part/cells", "mesh/deck", "models.lib", "named.dat":
        assert (folder / name).stat().st_mode & 0o700 == 0o700, name
    assert not (folder / "tool.x").exists()  # a program runs from its own place
    assert {path.stat().st_mode & 0o777 for path in originals} == {0o555}


def test_a_stale_result_beside_the_study_is_not_read(tmp_path: Path) -> None:
    (tmp_path / "npv").write_text("5")
    result = run(tmp_path, command=["true", "npv"], files=["*"], outputs={"value": {"file": "npv"}})
    assert "found no such file" in result["error"]


def test_a_template_cannot_write_through_a_link(tmp_path: Path) -> None:
    (tmp_path / "case").mkdir()
    (tmp_path / "deck").touch()
    with pytest.raises(SetupError, match="would change the original"):
        run(tmp_path, command="true", links=["case"], templates={"case/deck": "deck"})


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("true", "expected a number or a JSON object .* found nothing"),
        ("echo 1; echo mesh failed >&2; exit 3", "(?s)exited with code 3.*mesh failed"),
        ("echo 1; kill -SEGV $$", "ended by SIGSEGV"),
        (r"printf '\000\377\001 ELF\033'", "which is not a number"),
        ("""echo '{"valeu": 1}'""", "expected the output 'value', found .*valeu"),
        ("""echo '{"value": NaN}'""", "not finite"),
        ("""echo '{"error": "no mesh"}'""", "^no mesh"),
    ],
)
def test_a_failure_is_explained_and_keeps_its_folder(tmp_path: Path, code: str, message: str) -> None:
    result = run(tmp_path, command=shell(code))
    assert re.search(message, result["error"])
    assert "retry" not in result
    assert "\0" not in result["error"]
    assert str(job_folders(tmp_path)[0]) in result["error"]


def test_a_gigabyte_of_output_is_not_held_in_memory(tmp_path: Path) -> None:
    # A sparse file, so that the test needs no disk space.
    code = "import os; os.write(1, b'value = 7\\n'); os.ftruncate(1, 2**30); os.write(1, b'\\ndone')"
    tracemalloc.start()
    try:
        result = run(tmp_path, command=["{python}", "-c", code], outputs={"value": {"label": "value"}})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result == {"outputs": {"value": 7}}
    assert peak < 2**27


def test_endless_output_is_stopped(tmp_path: Path) -> None:
    command = shell("while :; do echo still going; done")
    assert "printed more than 0.01 MB" in run(tmp_path, command=command, max_log_mb=0.01)["error"]


def test_a_time_out_ends_even_processes_that_ignore_sigterm(tmp_path: Path) -> None:
    command = shell("trap '' TERM; sleep 100 & echo $$ $! > {study_dir}/pids; echo meshing; wait")
    result = run(tmp_path, replace(JOB, timeout_seconds=1), command=command)
    assert result["retry"]
    assert re.search("(?s)timed out after 1 s.*meshing", result["error"])
    wait_until_ended(read_pids(tmp_path / "pids", 2))


def test_what_a_simulation_leaves_running_is_ended(tmp_path: Path) -> None:
    # Only Linux lets us find a process that has moved to another group.
    leave_group = "os.setpgrp" if sys.platform == "linux" else None
    code = f"import os, subprocess; print(subprocess.Popen(['sleep', '100'], preexec_fn={leave_group}).pid)"
    wait_until_ended([int(run(tmp_path, command=["{python}", "-c", code])["value"])])


def test_a_cancelled_job_is_released(tmp_path: Path) -> None:
    cancellation = Cancellation()
    command = shell("echo $$ > {study_dir}/pids; exec sleep 100")
    with simulator_of(tmp_path, command=command) as simulator, ThreadPoolExecutor() as pool:
        result = pool.submit(simulator.simulate, JOB, SPEC, cancellation)
        pids = read_pids(tmp_path / "pids", 1)
        cancellation.request()
        assert result.result() == {"released": True}
    wait_until_ended(pids)


def test_a_kill_from_outside_is_not_held_against_the_design(tmp_path: Path) -> None:
    assert run(tmp_path, command=shell("kill -KILL $$"))["retry"]


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({"command": "no-such-solver"}, "cannot start no-such-solver"),
        ({"command": ["{python}", "no_such_script.py"]}, "there is no .*no_such_script.py"),
        ({"command": "true", "files": ["gone.lib"]}, "there is no .*gone.lib"),
        ({"command": "true", "templates": {"a": "gone.tmpl"}}, "gone.tmpl: cannot be read"),
        ({"command": "echo {widht}"}, "did you mean 'width'"),
        ({"python": "no_such_module:f"}, "No module named 'no_such_module'"),
    ],
)
def test_a_broken_set_up_is_raised_not_told(tmp_path: Path, section: dict[str, Any], cause: str) -> None:
    with pytest.raises((SetupError, InputFileError), match=cause):
        run(tmp_path, **section)


@pytest.mark.parametrize(
    ("code", "accepted", "expected"),
    [
        (1, [0, 1], '"value": 3'),
        (1, None, "code 1, which is not among simulator.exit_codes"),
        (2, [0, 1], "exited with code 2"),
    ],
)
def test_only_listed_exit_codes_are_accepted(tmp_path: Path, code: int, accepted: Any, expected: str) -> None:
    section = {"exit_codes": accepted} if accepted else {}
    assert expected in json.dumps(run(tmp_path, command=shell(f"echo 3; exit {code}"), **section))


def test_a_whole_series_serves_a_constraint_but_not_the_objective(tmp_path: Path) -> None:
    command = shell("echo t,a; echo 0,5; echo 1,7")
    last, series = {"column": "a"}, {"column": "a", "take": "all"}
    result = run(tmp_path, JOB, TWO_OUTPUTS, command=command, outputs={"mass": last, "stress": series})
    assert result == {"outputs": {"mass": 7, "stress": [5, 7]}}
    result = run(tmp_path, JOB, TWO_OUTPUTS, command=command, outputs={"mass": series, "stress": last})
    assert "a list of 2; choose one number" in result["error"]


MODEL = """
import os, time
from stormproof_client import RetryableError

def simulate(job):
    print("printing does no harm")
    if job.x["do"] == "raise":
        return 1 / 0
    if job.x["do"] == "retry":
        raise RetryableError("no licence")
    if job.x["do"] == "crash":
        os._exit(7)
    if job.x["do"] == "hang":
        time.sleep(100)
    return os.getpid()
"""


@pytest.mark.parametrize("target", ["model:simulate", "model.py:simulate"])
def test_a_python_function_is_imported_once_and_survives_exceptions(tmp_path: Path, target: str) -> None:
    (tmp_path / "model.py").write_text(MODEL)
    with simulator_of(tmp_path, python=target) as simulator:
        first, raised, retried, last = (
            simulator.simulate(Job(1, {"do": do}), SPEC) for do in ("work", "raise", "retry", "work")
        )
    assert first["value"] == last["value"]
    assert raised["error"].endswith("ZeroDivisionError: division by zero")
    assert (retried["error"], retried["retry"]) == ("no licence", True)
    wait_until_ended([int(last["value"])])


@pytest.mark.parametrize(("do", "message"), [("crash", "exited with code 7"), ("hang", "timed out")])
def test_a_python_crash_or_hang_costs_one_job(tmp_path: Path, do: str, message: str) -> None:
    (tmp_path / "model.py").write_text(MODEL)
    with simulator_of(tmp_path, python="model:simulate") as simulator:
        before = simulator.simulate(Job(1, {"do": "work"}), SPEC)["value"]
        assert message in simulator.simulate(Job(2, {"do": do}, timeout_seconds=1), SPEC)["error"]
        wait_until_ended([int(before)])
        assert simulator.simulate(Job(3, {"do": "work"}), SPEC)["value"] != before


def test_an_import_slower_than_the_time_out_still_ends(tmp_path: Path) -> None:
    (tmp_path / "model.py").write_text(
        "import os, time\n"
        "print(os.getpid(), file=open('pids', 'a'), flush=True)\n"
        "while not os.path.exists('go'): time.sleep(0.02)\n"
        "def simulate(job): return os.getpid()"
    )
    with simulator_of(tmp_path, python="model:simulate") as simulator:
        assert simulator.simulate(replace(JOB, timeout_seconds=0.1), SPEC)["retry"]
        [pid] = read_pids(tmp_path / "pids", 1)
        (tmp_path / "go").touch()
        assert simulator.simulate(JOB, SPEC)["value"] == pid


def test_a_simulation_does_not_see_the_token(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("STORMPROOF_TOKEN", "7")
    assert run(tmp_path, command=shell("echo ${STORMPROOF_TOKEN:-0}")) == {"value": 0}
