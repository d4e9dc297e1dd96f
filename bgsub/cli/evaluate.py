"""Score masks against true masks, or a background picture against the true one."""

import argparse
import json
import logging
import math
from pathlib import Path

from bgsub.cli import console

EXAMPLES = """\
examples:
  bgsub evaluate door-bgsub/mask.mkv truth.mkv
  bgsub evaluate highway-bgsub/masks dataset/baseline/highway --json
  bgsub evaluate door-bgsub/background.png empty.png

True masks use CDnet's labels: 255 foreground, 0 and 50 background, 85 and 170 not scored."""

TITLES = {
    "recall": "Recall",
    "specificity": "Specificity",
    "fpr": "FPR",
    "fnr": "FNR",
    "pwc": "PWC (%)",
    "precision": "Precision",
    "f_measure": "F-measure",
    "age": "AGE",
    "peps": "pEPs (%)",
    "pceps": "pCEPs (%)",
    "psnr": "PSNR (dB)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("masks", type=Path, metavar="MASKS", help="a mask video, a folder of masks, or a picture")
    add("truth", type=Path, metavar="TRUTH", help="the same, or a CDnet clip's folder")
    add("--json", action="store_true", help="print JSON")
    parser.set_defaults(json=False)


def run(options: argparse.Namespace) -> int:
    from bgsub.scoring import evaluate

    logging.getLogger("bgsub").setLevel(logging.ERROR)  # damage is an error here, said once
    measures = evaluate(options.masks, options.truth)
    if options.json:
        print(json.dumps({key: None if math.isinf(at) else at for key, at in measures.items()}))
    else:
        print("\n".join(f"{TITLES[key]:12}{value:9.4f}" for key, value in measures.items()))
    return console.DONE
