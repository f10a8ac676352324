"""The long run: `python -m differential COUNT`, from the folder `tests`."""

import argparse
import sys
from collections import Counter

from differential.checks import KINDS, check

parser = argparse.ArgumentParser(prog="python -m differential", description="Checks random models.")
parser.add_argument("count", type=int, help="the number of models")
parser.add_argument("--first", type=int, default=0, metavar="SEED", help="the seed of the first model")
parser.add_argument("--kind", choices=KINDS, default="plain", help="epi and ka have models with bonds")
parser.add_argument("--engines", nargs="+", help="default: all")
options = parser.parse_args()
if not {*(options.engines or ())} <= (known := KINDS[options.kind][1]).keys():
    parser.error(f"the engines for this kind of model are {', '.join(known)}")

checked, failed, references = 0, [], Counter()
try:
    for seed in range(options.first, options.first + options.count):
        report, used = check(seed, options.engines, kind=options.kind)
        checked, references = checked + 1, references + used
        if report:
            failed.append(seed)
            print(report, flush=True)
finally:
    for (engine, reference), count in sorted(references.items()):
        print(
            f"{engine} agreed with {reference}: {count}"
            if reference != "nothing"
            else f"{engine} skipped: {count}"
        )
    print(f"{checked} models were checked. The seeds that failed: {failed or 'none'}")
sys.exit(bool(failed))
