"""richads generate"""

import argparse

from richads import synthetic
from richads.replay import output
from richads.util import validate


def run_generate(args: argparse.Namespace) -> None:
    auctions, seed = validate.whole("--auctions", args.auctions, least=1), validate.whole("--seed", args.seed, least=0)
    output.check_target(args.out, partitioned=False)
    served = {"sample": synthetic.with_outcomes, "launch": synthetic.with_a_launch}.get(args.preset)
    with output.piece_files(args.out, -(-auctions // synthetic.CHUNK), partitioned=False) as paths:
        for chunk, path in zip(synthetic.generate(args.preset, auctions, seed), paths, strict=True):
            output.write_piece(served(chunk, seed) if served else chunk, path)
    print(f"Wrote {auctions:,} synthetic auctions to {args.out}.")
