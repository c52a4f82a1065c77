"""Measure the figures of docs/performance.md against their targets, and draw its plots.

The plots go into results/bench.
"""

import argparse
from pathlib import Path

import measure  # isort: skip  (it makes the reference media importable)
import accuracy
import against_commit
import elastic
import elastic_marmousi
import generated
import headline
import macro_step
import marmousi
import micro_step
import scaling
import sharp
import waves

PARTS = {
    "step": micro_step.rows,
    "macro": macro_step.rows,
    "elastic": elastic.step_rows,
    "stiffness": elastic.tensor_rows,
    "layer": macro_step.layer_rows,
    "meshes": macro_step.mesh_rows,
    "large": macro_step.large_rows,
    "command": macro_step.command_rows,
    "ranks": macro_step.rank_rows,
    "scaling": scaling.rows,
    "headline": headline.rows,
    "kernels": accuracy.kernel_rows,
    "tolerance": accuracy.tolerance_rows,
    "discs": sharp.disc_rows,
    "sweep": sharp.sweep_rows,
    "generated": generated.rows,
    "waves": waves.rows,
    "estimate": waves.estimate_rows,
    "dispersion": waves.dispersion_rows,
    "dolfinx": macro_step.dolfinx_rows,
    "voxels": sharp.memory_rows,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "parts",
    nargs="*",
    help=f"some of {', '.join(PARTS)}, marmousi, survey, chosen, smoothing, rock, images, plate",
)
parser.add_argument(
    "--marmousi", type=Path, help="the file vp_marmousi_bi; without it that part is left out"
)
parser.add_argument(
    "--images", type=Path, help="the folder with ceramic-orig.png and ggg40_50.raw; likewise"
)
parser.add_argument("--against", help="a commit to compare with, as the part 'against'")
chosen = parser.parse_args()
if chosen.against:
    PARTS["against"] = lambda: against_commit.rows(chosen.against)
if chosen.images:
    PARTS["images"] = lambda: sharp.image_rows(chosen.images)
    PARTS["plate"] = lambda: generated.plate_rows(chosen.images)
if chosen.marmousi:
    PARTS["marmousi"] = lambda: marmousi.rows(chosen.marmousi)
    PARTS["survey"] = lambda: marmousi.survey_rows(chosen.marmousi)
    PARTS["chosen"] = lambda: marmousi.chosen_rows(chosen.marmousi)
    PARTS["smoothing"] = lambda: elastic_marmousi.smoothing_rows(chosen.marmousi)
    PARTS["rock"] = lambda: elastic_marmousi.devito_rows(chosen.marmousi)
measure.OUT.mkdir(parents=True, exist_ok=True)
print("| Quantity | Measured | Target |\n|---|---|---|")
for name in chosen.parts or PARTS:
    for row in PARTS[name]():
        print(row, flush=True)
