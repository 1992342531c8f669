"""People who lack a whole block of probes, such as one of an assay's panels. Such a block is never filled in.

With medians in its place, a probe outside the block would carry what the block's probes say of those people, and
would be found for it. So either the people or the probes are left out.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.stats.normalization import spread_evenly

FEWEST_SAMPLES, FEWEST_PROBES, LEAST_SHARE = 5, 10, 0.05  # the share is of the probes
ROUGHLY, WHOLLY = 0.6, 0.95  # the share of a block's cells that is missing, at first and in the end
MOST_ELSEWHERE = 0.2  # of the other samples: a probe with more gaps is weak, and lacking for that reason
SEEDS, PROBES_SEEN, SAMPLES_SEEN = 10, 100, 500


class Block(NamedTuple):
    samples: Array  # masks
    probes: Array


def _lacking(missing: Array, probes: Array, share: float) -> Array:
    columns = np.flatnonzero(probes)
    return np.asarray(missing[:, columns[spread_evenly(len(columns), PROBES_SEEN)]].mean(axis=1) >= share)


def _block_around(seed: int, missing: Array, totals: Array, fewest: int) -> Block | None:
    """From one sample's gaps to the samples that share most of them, and back to the probes that all of those lack."""
    samples, probes = np.zeros(len(missing), bool), missing[seed]
    for share in (ROUGHLY, WHOLLY):
        samples = _lacking(missing, probes, share)
        rows = np.flatnonzero(samples)
        if not FEWEST_SAMPLES <= len(rows) <= len(missing) - FEWEST_SAMPLES:
            return None
        probes = missing[rows[spread_evenly(len(rows), SAMPLES_SEEN)]].mean(axis=0) >= (1 + share) / 2
        if probes.sum() < fewest:
            return None
    probes &= totals - samples.sum() <= MOST_ELSEWHERE * (~samples).sum()
    return Block(samples, probes) if probes.sum() >= fewest else None


def find_blocks(missing: Array) -> list[Block]:
    """The blocks of a mask of shape (n_samples, n_probes), which is used up."""
    fewest, blocks = max(FEWEST_PROBES, int(LEAST_SHARE * missing.shape[1])), list[Block]()
    while True:
        counts, totals = missing.sum(axis=1), missing.sum(axis=0)
        suspects = np.argsort(-counts, kind="stable")[: (counts >= fewest).sum()]
        # Those with the most gaps, and some of the others, as the first may lack several blocks at once.
        seeds = dict.fromkeys([*suspects[spread_evenly(len(suspects), 2 * SEEDS)][::-1], *suspects[:SEEDS]])
        block = next(filter(None, (_block_around(seed, missing, totals, fewest) for seed in seeds)), None)
        if block is None:
            return blocks
        blocks.append(block)
        for row in np.flatnonzero(block.samples):
            missing[row, block.probes] = False


def _left_out(blocks: list[Block], by_samples: list[bool]) -> Block:
    samples, probes = (np.zeros_like(mask) for mask in blocks[0])
    for block, choice in zip(blocks, by_samples, strict=True):
        if choice:
            samples |= block.samples
        else:
            probes |= block.probes
    return Block(samples, probes)


def choose_losses(blocks: list[Block], choice: str, max_missing: float) -> Block:
    """The samples and the probes to leave out. `choice` is `normalize.missing_blocks`."""
    if choice != "auto":
        return _left_out(blocks, [choice == "samples"] * len(blocks))

    def takes_samples(block: Block, most: int) -> bool:
        if block.probes.mean() > 0.5 >= block.samples.mean():
            return True
        return bool(block.samples.sum() <= most and block.samples.mean() <= max_missing)

    limits = sorted({0, *(int(block.samples.sum()) for block in blocks)})
    options = (_left_out(blocks, [takes_samples(block, most) for block in blocks]) for most in limits)
    # A lost sample costs a little power, and a lost probe cannot be found at all.
    return max(options, key=lambda lost: (1 - lost.samples.mean()) * (1 - lost.probes.mean()) ** 2)


def cost_note(blocks: list[Block], lost: Block, probes: pd.Index, choice: str) -> Note:
    """What was done, and what either choice would cost."""

    def counted(mask: Array, what: str) -> str:
        return f"{mask.sum():,} {what} ({mask.mean():.0%})"

    samples = counted(_left_out(blocks, [True] * len(blocks)).samples, "samples")
    in_blocks = _left_out(blocks, [False] * len(blocks)).probes
    what = "a whole block of probes" if len(blocks) == 1 else f"one or more of {len(blocks)} whole blocks of probes"
    done = " and ".join(counted(mask, name) for name, mask in lost._asdict().items() if mask.any())
    text = (
        f"{samples} lack {what}, as when an assay's panel was not run: {examples(probes[in_blocks], 3)}. Filling in a "
        f"block would make false findings, so {done} are left out. `normalize.missing_blocks: samples` costs "
        f"{samples}, and `probes` costs {counted(in_blocks, 'probes')}."
    )
    return Note("probes", text, warning=choice == "auto", items=list(probes[in_blocks]), code="missing_blocks")
