"""Every command and its options. A command's handler is the function of its name in the module given here."""

import argparse
from collections.abc import Callable
from functools import cache
from pathlib import Path

ESTIMATORS = ["aligned", "standard", "overlap", "composite", "all"]


@cache
def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="panelalign", description="Totals and growth rates that agree, from rotating business surveys."
    )
    config = {"type": Path, "metavar": "FILE", "help": "the configuration (default: panelalign.toml)"}
    parser.add_argument("--config", default=Path("panelalign.toml"), **config)  # type: ignore[arg-type]
    parser.add_argument("--version", action="store_true", help="show the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(module: str, name: str, summary: str) -> Callable[..., argparse.Action]:
        own = commands.add_parser(name, help=summary, description=summary)
        own.add_argument("--config", default=argparse.SUPPRESS, **config)  # type: ignore[arg-type]
        own.set_defaults(handler=(f"flows.cli.{module}", name))
        return own.add_argument

    dry_run = {"action": "store_true", "help": "say what would change, and publish nothing"}
    preview = {"type": Path, "metavar": "FILE", "help": "with --dry-run: write the figures that would be published"}
    breakdown = {
        "action": "append",
        "metavar": "NAME",
        "help": "this breakdown's categories, in place of whole domains",
    }
    vintage = {"type": int, "metavar": "N", "help": "default: the latest that was released"}

    add = command("starting", "demo", "simulate a retail survey, and take it through production and a revision")
    add("folder", nargs="?", type=Path, help="default: demo, or demo-2 if that exists")
    add = command("starting", "init", "write a commented configuration, or propose one from your files")
    add(
        "paths", nargs="*", type=Path, metavar="PATH", help="your data files, and its folder (default: the current one)"
    )
    add = command("checking", "check", "validate the extracts, and publish nothing")
    add("--period", help="ignore later periods")
    add("--findings", type=Path, metavar="FILE", help="write every fault and warning to this CSV file")

    add = command("running", "run", "publish a period")
    add("--period", help="default: the latest with responses")
    add("--as-of", metavar="TIME", help="use only what had been received by then; a date includes its whole day")
    add("--dry-run", **dry_run)
    add("--output", "-o", **preview)
    add = command("running", "revise", "rerun the latest period on today's extracts")
    add("--reopen", metavar="PERIOD", help="revise final figures too, from this period on")
    add("--dry-run", **dry_run)
    add("--output", "-o", **preview)
    add = command("running", "backfill", "publish a range of periods in order")
    add("first")
    add("last")
    add = command("deciding", "release", "approve a vintage that a release gate holds back")
    add("vintage", nargs="?", type=int, help="default: the held one, unless it has replaced another")
    add("--by", metavar="NAME", help="who approves (default: the user's login)")
    add = command("deciding", "retract", "take back the newest released vintage, and delete nothing")
    add("vintage", type=int)
    add("--reason", required=True, metavar="TEXT", help="why; kept in the store")
    add("--by", metavar="NAME", help="who decides (default: the user's login)")
    command("running", "serve", "run the Prefect UI and the schedules")
    command("running", "notify", "tell the served project that responses have arrived")

    add = command("reading", "export", "write every figure as it stood at a vintage")
    add("--vintage", **vintage)
    add("--estimator", choices=ESTIMATORS, default="aligned")
    for name in ("domain", "variable", "period", "measure"):
        ranges = ", or a range such as 2024-01:2024-06" if name == "period" else ""
        add(f"--{name}", action="append", help=f"only this {name}{ranges}; may be repeated")
    add("--breakdown", **breakdown)
    add("--public", action="store_true", help="leave confidential figures empty, and those that would give them away")
    add("--index-base", metavar="YEAR", type=int, help="add the measure `index`, with this year's mean at 100")
    add("--format", choices=["csv", "parquet", "xlsx", "sdmx"], help="default: by the ending of --output, or csv")
    add("--output", "-o", type=Path, metavar="FILE", help="default: standard output")
    add = command("inspecting", "report", "write the release report, one HTML page")
    add("--vintage", **vintage)
    add("--output", "-o", type=Path, metavar="FILE", help="default: report.html beside the configuration")
    add = command("inspecting", "explain", "show why a domain's figure is what it is")
    add("domain")
    add("--period", help="default: the latest")
    add("--variable", help="default: each")
    add("--vintage", type=int, metavar="N", help="default: the last that computed the period")
    add("--output", "-o", type=Path, metavar="DIR", help="write θ₀ and V₀ to labelled CSV files in this folder")

    command("reading", "vintages", "list the vintages")
    add = command("reading", "diff", "list the figures that moved between two vintages")
    add("old", nargs="?", type=int, help="default: the one that the new one builds on")
    add("new", nargs="?", type=int, help="default: the newest")
    add("--estimator", choices=ESTIMATORS, default="aligned")
    add("--breakdown", **breakdown)
    add = command("inspecting", "verify", "check a vintage for damage, and recompute it from its snapshot")
    add("vintage", nargs="?", **vintage)
    add = command("reading", "findings", "list the faulty rows and warnings in the store (unit-level)")
    add("--vintage", type=int, metavar="N", help="default: those of the latest run")
    add = command("checking", "chase", "list whom to phone, for an answer or about one (unit-level)")
    add("--domain", help="whose total counts; may be a parent (default: TOTAL, or the only domain)")
    add("--variable", help="default: each")
    add("--period", help="default: the latest with responses")
    add("--top", type=int, default=10, metavar="N", help="the length of each list (default: 10)")
    add("--output", "-o", type=Path, metavar="FILE", help="default: standard output")
    add = command("inspecting", "snapshot", "write a vintage's input to Parquet files (unit-level)")
    add("folder", type=Path)
    add("--vintage", **vintage)

    add = command("running", "study", "compare estimators on replicate samples from a whole population")
    add("population", nargs="?", type=Path, help="a file with unit_id, period and value (default: a simulated one)")
    add("--design", type=Path, metavar="FILE", help="a TOML file with the design and the settings to compare")
    add("--replicates", type=int, metavar="N", help="overrides the design's")
    add("--seed", type=int, help="overrides the design's")
    add("--domains", metavar="COLUMN", help="the population's column that cuts it into domains; overrides the design's")
    add("--output", "-o", type=Path, metavar="DIR", default=Path("study"), help="default: study")
    return parser
