"""A configuration and its store in a folder, driven through the command line in this process."""

import io

import pandas as pd
from typer.testing import CliRunner

from spanwatch_workers.cli import build_app

TABLES = ["points", "system", "correlations", "alerts", "rejected"]
CONFIG = """
[[structure]]
id = "west"
period = "1h"
timezone = "UTC"
forecast = { model = "mbdlm", warmup = 12 }
resistance.R = { mean = 240, cov = 0.1 }
point = [{ id = "A", resistance = "R" }, { id = "B", resistance = "R", valid = [0, 500] }]
alert = [
    { name = "low", beta_below = 5.8, clear_above = 5.82 },
    { name = "high", reading_above = 200 },
    { name = "quiet", silent_for = "2h" },
]
"""


class Site:
    def __init__(self, folder, config=CONFIG):
        self.folder, self.config, self.store = folder, folder / "site.toml", folder / "site.sqlite"
        self.config.write_text(config, encoding="utf-8")

    def save(self, frame):
        path = self.folder / f"{len(list(self.folder.glob('*.csv')))}.csv"
        frame.to_csv(path, index="time" not in frame)
        return path

    def command(self, name, *arguments):
        result = CliRunner().invoke(build_app(), [name, str(self.config), *map(str, arguments)], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    def run(self, *frames, options=()):
        return self.command("run", *map(self.save, frames), *options)

    def edit(self, old, new):
        self.config.write_text(self.config.read_text().replace(old, new))

    def csv(self):
        return {name: self.command("export", "--table", name).stdout for name in TABLES}

    def table(self, name):
        return pd.read_csv(io.StringIO(self.command("export", "--table", name).stdout))
