"""Prints how often the 95% intervals cover and the 5% tests reject, with the simulation errors."""

import argparse

from calibration import page
from calibration.families import FAMILIES
from calibration.study import run


def main() -> None:
    """Run the studies that the command line chooses."""
    parser = argparse.ArgumentParser("python -m calibration", description=__doc__)
    parser.add_argument("families", nargs="*", help=f"any of {', '.join(FAMILIES)}; all by default")
    parser.add_argument("--reps", type=int, default=150, help="data sets; slow studies take fewer")
    parser.add_argument(
        "--jobs", type=int, default=-1, help="processes; one for each core by default"
    )
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--match", default="", help="run only the studies with this in their name")
    either.add_argument("--write", action="store_true", help="put the tables in the manual")
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"there is no family {min(unknown)!r}; choose from {', '.join(FAMILIES)}")
    for family in options.families or FAMILIES:
        table = list(page.HEAD)
        print("", family, *table, sep="\n")
        for study in FAMILIES[family]:
            if options.match.casefold() in study.name.casefold():
                lines = page.lines(study.name, run(study, options.reps, options.jobs))
                print(*lines, sep="\n", flush=True)
                table += lines
        if options.write:
            page.write(family, table)


if __name__ == "__main__":
    main()
