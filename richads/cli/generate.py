"""richads generate"""

import argparse
from pathlib import Path
from typing import Any

from richads import synthetic
from richads.replay import output
from richads.synthetic import with_outcomes
from richads.util import validate


def register(commands: Any) -> None:
    parser = commands.add_parser("generate", help="write a seeded synthetic log")
    add = parser.add_argument
    add("--out", type=Path, metavar="FILE", required=True, help="a .csv or .parquet file")
    add("--auctions", type=int, default=11_000, metavar="N", help="(default: %(default)s)")
    add("--preset", choices=synthetic.PRESETS, default="sample", help="the shape of the log (default: %(default)s)")
    add("--seed", type=int, default=0, metavar="N", help="(default: %(default)s)")
    parser.set_defaults(run=generate)


def generate(args: argparse.Namespace) -> None:
    auctions, seed = validate.whole("--auctions", args.auctions, least=1), validate.whole("--seed", args.seed, least=0)
    output.check_target(args.out, partitioned=False)
    with output.piece_files(args.out, -(-auctions // synthetic.CHUNK), partitioned=False) as paths:
        for chunk, path in zip(synthetic.generate(args.preset, auctions, seed), paths, strict=True):
            output.write_piece(with_outcomes(chunk, seed) if args.preset == "sample" else chunk, path)
    print(f"Wrote {auctions:,} synthetic auctions to {args.out}.")
