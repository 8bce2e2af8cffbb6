"""How long a study's page takes to open at different sizes, and what an open page costs the workers."""

import argparse
import shutil
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright
from sqlalchemy import text

from benchmarks.harness import box, print_table
from benchmarks.service import rig
from stormproof.storage.database import Database
from stormproof_client import Client, Study

SMALL, OPENINGS, ROUNDS, ROUND_SECONDS = 1_000, 7, 7, 4.0
REFRESH_SECONDS = 2.0
SHOWN = [".tile", "[aria-label=Results] td", "[aria-label=Convergence] .scatterlayer .trace"]


@contextmanager
def served(database: Path) -> Iterator[Client]:
    with rig.served(str(database)) as server, Client(server.url) as client:
        yield client


def create(client: Client, name: str, scenarios: int, simulations: int) -> Study:
    parameters, budget = box(np.full(10, 3.0), -5, 5), {"simulations": simulations}
    return client.create_study(
        {"name": name, "parameters": parameters, "scenarios": scenarios, "budget": budget, "algorithm": "as3"}
    )


def work(study: Study, count: int) -> int:
    jobs = study.ask(count, wait=10, worker="benchmark")["jobs"]
    value = (sum((x - job["scenario"]["index"] / 100) ** 2 for x in job["x"].values()) for job in jobs)
    return len(study.tell({"lease": job["lease"], "value": v} for job, v in zip(jobs, value, strict=True)))


def inflate(database: Path, name: str, results: int) -> None:
    """Repeats a finished study's rows, since running a million jobs would take ten minutes."""
    with closing(Database(str(database))) as opened, opened.write() as session:
        study, size = session.execute(text("SELECT id, told FROM studies WHERE name = :n"), {"n": name}).one()
        while size < results:
            for table, counters in ("jobs", ["number"]), ("results", ["job", "sequence"]):
                columns = [
                    row.name
                    for row in session.execute(text(f"PRAGMA table_info({table})"))
                    if row.name != "id"
                ]
                values = ", ".join(f'"{column}"' + f" + {size}" * (column in counters) for column in columns)
                names = ", ".join(f'"{column}"' for column in columns)
                session.execute(
                    text(
                        f"INSERT INTO {table} ({names}) SELECT {values} FROM {table} WHERE study_id = {study}"
                    )
                )
            size *= 2
        session.execute(
            text(
                f"UPDATE studies SET told = {size}, observed = {size}, completed = {size} WHERE id = {study}"
            )
        )


def open_page(browser: Browser, url: str, name: str) -> tuple[Page, list[float]]:
    """With the seconds from the start of its navigation until each of `SHOWN` was there."""
    page = browser.new_page()
    page.add_init_script(f"""window.shownAt = {{}};
        new MutationObserver(() => {SHOWN}.forEach((part) => {{
            if (document.querySelector(part)) shownAt[part] ??= performance.now() / 1000;
        }})).observe(document, {{childList: true, subtree: true}})""")
    page.goto(f"{url}/#study/{name}")
    for part in SHOWN:
        page.wait_for_selector(part, state="attached")
    shown_at = page.evaluate("shownAt")
    return page, [shown_at[part] for part in SHOWN]


def opening(browser: Browser, client: Client, names: list[str]) -> Iterator[list[Any]]:
    times: dict[str, list[tuple[float, ...]]] = {name: [] for name in names}
    with httpx.Client(trust_env=False) as http:
        for name in names * OPENINGS:  # in turns, so that a busy machine slows all alike
            started = time.perf_counter()
            page, shown_at = open_page(browser, client.url, name)
            seconds = time.perf_counter() - started
            page.close()
            reply = http.get(f"{client.url}/v1/studies/{name}/overview")
            times[name].append(
                (shown_at[0], max(shown_at), seconds, reply.elapsed.total_seconds(), len(reply.content))
            )
    for name in names:
        status, (*seconds, answered, size) = client.study(name).status(), np.median(times[name], axis=0)
        sizes = f"{status['counts']['completed']:,}", f"{status['spec']['scenarios']:,}"
        yield [
            *sizes,
            *(f"{own:.2f} s" for own in seconds),
            f"{answered * 1e3:.0f} ms",
            f"{size / 1e3:.0f} kB",
        ]


def poll(url: str, name: str) -> None:
    """The requests of an open page for one round, without the browser's own work."""
    with httpx.Client(base_url=f"{url}/v1/studies/{name}", trust_env=False, verify=False) as http:
        for _ in range(int(ROUND_SECONDS / REFRESH_SECONDS)):
            http.get("/news")
            last = http.get("/overview").json()["last_result"]
            http.get("/results", params={"after": last - 15, "limit": 15})
            time.sleep(REFRESH_SECONDS)


def slowdown(browser: Browser, client: Client) -> Iterator[list[Any]]:
    study = create(client, "busy", 100, 10**7)
    for _ in range(30):
        work(study, 1_000)
    rates: dict[str, list[float]] = {"closed": [], "open elsewhere": [], "open on this machine": []}
    for dashboard in list(rates) * ROUNDS:
        page = open_page(browser, client.url, study.name)[0] if dashboard == "open on this machine" else None
        visitor = threading.Thread(target=poll, args=(client.url, study.name))
        if dashboard == "open elsewhere":
            visitor.start()
        jobs, until = 0, time.perf_counter() + ROUND_SECONDS
        while time.perf_counter() < until:
            jobs += work(study, 1)
        rates[dashboard].append(jobs / ROUND_SECONDS)
        if page:
            page.close()
    for dashboard, measured in rates.items():
        yield [dashboard, f"{statistics.median(measured):.0f}", f"{min(measured):.0f} to {max(measured):.0f}"]


def main(results: int, opening_only: bool) -> None:
    studies = {"small": (10, SMALL), "long": (10, SMALL), "wide": (1_000, 20 * SMALL)}
    with TemporaryDirectory() as folder, sync_playwright() as playwright:
        database = Path(folder, "benchmark.db")
        with served(database) as client:
            for name, size in studies.items():
                study = create(client, name, *size)
                while work(study, 1_000):
                    pass
        inflate(database, "long", results)
        offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        with served(database) as client:
            print_table(
                [
                    "Results",
                    "Scenarios",
                    "Figures",
                    "First chart",
                    "With a new window",
                    "Its request",
                    "Reply",
                ],
                opening(browser, client, list(studies)),
            )
            if not opening_only:
                print()
                print_table(["Dashboard", "Jobs a second", "Range"], slowdown(browser, client))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=int, default=1_000_000)
    parser.add_argument("--opening-only", action="store_true")
    main(**vars(parser.parse_args()))
