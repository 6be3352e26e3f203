"""`python -m benchmarks [NAME ...]` runs benchmarks and writes docs/benchmarks.md."""

import argparse
import importlib
from pathlib import Path

import jax

from benchmarks.pages import sections, write_section

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def main():
    names = list(sections(PAGE))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}")
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no benchmark is named {', '.join(unknown)}")
    jax.config.update("jax_enable_x64", True)
    for name in chosen:
        try:
            tables = importlib.import_module(f"benchmarks.{name}").run()
        except FileNotFoundError as error:
            print(f"Skipped {name}. {error}")
            continue
        print(f"\n{name}\n\n{tables}", flush=True)
        write_section(PAGE, name, tables)
        jax.clear_caches()


if __name__ == "__main__":
    main()
