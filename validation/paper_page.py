"""Refresh docs/paper.md from a full run: python validation/paper_page.py DIR

DIR is the output of `lsfd-opt reproduce all --out DIR`.
"""

import argparse
import csv
import re
import shutil
from pathlib import Path

from lsfd_opt.files.atomic import atomic

DOCS = Path(__file__).parents[1] / "docs"


def table(claims):
    yield "| Fig. | K | M | Corr. | Scheme | Over | Paper % | Ours % | 95% interval | Agrees |"
    yield "|---" * 10 + "|"
    for row in claims:
        cells = [row[name] for name in ("figure", "users_per_cell", "antennas", "correlation")]
        gain, low, high = (float(row[name]) for name in ("our_gain_percent", "low", "high"))
        cells += [row["scheme"], row["baseline"], row["paper_gain_percent"], f"{gain:.2f}"]
        cells += [f"{low:.2f} to {high:.2f}", "yes" if row["agrees"] == "True" else "**MISS**"]
        yield f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    folder = parser.parse_args().folder
    claims = csv.DictReader((folder / "claims.csv").read_text("utf-8").splitlines())
    page = (DOCS / "paper.md").read_text("utf-8")
    page = re.sub(r"^\| Fig\. (.+\n)+", "\n".join(table(claims)) + "\n", page, flags=re.M)
    for number in range(2, 11):
        shutil.copy(folder / f"fig{number}.png", DOCS / "figures")
    with atomic(DOCS / "paper.md") as stream:
        stream.write(page.encode())


if __name__ == "__main__":
    main()
