"""How fast the dashboard opens on long records and large fleets, from simulated results. Needs chromium."""

import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace

from spanwatch.settings import Structure, validate
from spanwatch_workers.embedded.store import Store
from spanwatch_workers.web.site import Site
from tests.web.support import Clock, chromium, made_up_results, serving, structure_table

YEAR = 8760
REPEATS = 3
VIEWS = [  # structures, points, hours stored, address
    (1, 8, 10 * YEAR, ["structure?id=0&last=7d", "structure?id=0&last=all"]),
    (1, 100, YEAR // 4, ["structure?id=0&last=7d", "structure?id=0&last=all"]),
    (1000, 8, 100, [""]),
]
DRAWN = "() => [...document.querySelectorAll('.plot')].slice(0, {}).every((plot) => plot.querySelector('.main-svg'))"


@contextmanager
def site_of(structures, points, hours):
    tables = [structure_table(str(i), [f"P{j}" for j in range(points)]) for i in range(structures)]
    fleet = [validate(Structure, table) for table in tables]
    results = made_up_results(fleet[0], hours)
    with TemporaryDirectory() as folder, Store(Path(folder, "made-up.sqlite"), write=True) as store:
        with store.transaction():
            for structure in fleet:
                for rows in np.array_split(np.arange(hours), hours // 500 + 1):
                    store.add_results(structure, replace(results.rows(rows), structure=structure.id))
        yield lambda: Site(fleet, store, clock=Clock(hours - 1), refresh_seconds=600)


def server_cpu(new_site, address):
    """On a new server each time, so that no summary is reused."""
    with serving(new_site()) as client:
        began = time.process_time()
        answer = client.get(address).raise_for_status()
        return time.process_time() - began, answer.num_bytes_downloaded


def in_browser(page, url):
    """Seconds until the first chart and until all are drawn, and of CPU on the page's main thread."""
    page.goto("about:blank")
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})
    began, took = time.perf_counter(), []
    page.goto(url)
    for charts in (1, 99):
        page.wait_for_function(DRAWN.format(charts), polling=20)
        took.append(time.perf_counter() - began)
    metrics = {each["name"]: each["value"] for each in session.send("Performance.getMetrics")["metrics"]}
    return *took, metrics["TaskDuration"]


def main():
    print(f"Seconds, as the median of {REPEATS}, with plotly.js in the browser's cache.\n")
    print(
        "| structures | points | hours stored | view | kB | server CPU | browser CPU | first chart | all | ÷ 7 days |"
    )
    print("| --- " * 10 + "|")
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1360, "height": 900})
        page.set_default_timeout(300_000)
        for *size, addresses in VIEWS:
            with site_of(*size) as new_site, serving(new_site()) as client:
                in_browser(page, f"{client.base_url}{addresses[0]}")
                week = None
                for address in addresses:
                    cpu, sent = map(median, zip(*(server_cpu(new_site, address) for _ in range(REPEATS)), strict=True))
                    runs = [in_browser(page, f"{client.base_url}{address}") for _ in range(REPEATS)]
                    first, whole, drawing = map(median, zip(*runs, strict=True))
                    week = week or whole
                    figures = (f"{figure:.2f}" for figure in (cpu, drawing, first, whole))
                    view, ratio = (address.rpartition("=")[2], f"{whole / week:.1f}") if address else ("fleet", "")
                    print(
                        "|", " | ".join(map(str, [*size, view, f"{sent / 1000:.0f}", *figures, ratio])), "|", flush=True
                    )


if __name__ == "__main__":
    main()
