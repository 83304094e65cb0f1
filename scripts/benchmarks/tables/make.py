"""Rerun the experiments behind tables of docs/results.md and papers.md, and write each table to OUT/NAME.md.

Finished runs are kept in OUT. Repeat an interrupted command to go on; after a change of the code, choose another OUT.
"""

import argparse
import re
from pathlib import Path

from experiments import Experiments, MissingInputError
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from tonemodel.files import write_text

TEMPLATES = Path(__file__).parent / "templates"
TABLES = sorted(path.stem for path in TEMPLATES.glob("*.md"))
PAGES = [Path(__file__).parents[3] / "docs" / name for name in ("results.md", "papers.md")]


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.2g}" if p >= 0.1 else f"{p:.1g}"


def render(name: str, experiments: Experiments) -> str:
    """The table's text. Its template runs each experiment where it needs a figure of it."""
    environment = Environment(loader=FileSystemLoader(TEMPLATES), undefined=StrictUndefined, trim_blocks=True)
    environment.globals |= {"run": experiments.run, "script": experiments.script, "figure": experiments.figure}
    environment.filters |= {"percent": "{:.1%}".format, "p": p_value}
    return environment.get_template(f"{name}.md").render().strip() + "\n"


def marked(name: str) -> re.Pattern[str]:
    """Matches the table that follows a comment with this name."""
    return re.compile(rf"(?<=^<!-- {re.escape(name)} -->\n\n)(?:\|.*\n)+", re.MULTILINE)


def main() -> None:
    parser = argparse.ArgumentParser(
        "scripts/results", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("corpora", metavar="DIR", type=Path, help="the benchmark's folder, or the one that holds it")
    parser.add_argument("tables", metavar="NAME", nargs="*", help=f"by default all, which are: {', '.join(TABLES)}")
    parser.add_argument("--out", type=Path, default=Path("runs/results"), help="by default runs/results")
    parser.add_argument("--update", action="store_true", help="also replace the tables in those pages")
    options = parser.parse_intermixed_args()
    if unknown := [name for name in options.tables if name not in TABLES]:
        parser.error(f"there is no table '{unknown[0]}'. Choose from: {', '.join(TABLES)}")
    experiments, missing = Experiments(options.corpora, options.out), []
    for name in options.tables or TABLES:
        try:
            table = render(name, experiments)
        except MissingInputError as error:
            missing.append(f"{name} was not made: {error}")
            continue
        write_text(options.out / f"{name}.md", table)
        print(f"{name}:\n\n{table}", flush=True)
        if options.update:
            for page in PAGES:
                write_text(page, marked(name).sub(table.replace("\\", r"\\"), page.read_text(encoding="utf-8")))
    if missing:
        raise SystemExit("\n".join(missing))


if __name__ == "__main__":
    main()
