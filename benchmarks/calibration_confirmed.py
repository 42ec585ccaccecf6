"""Is any number sound and wrong? Renyi entropies, gapped and ordered H_E without end, and easy-axis rings.

python benchmarks/calibration_confirmed.py --seed S [--cases N] [--only KIND] [--indices 3,17]

The cases come from `known_answers` beside this file. The constants were set on the seeds 0 to 9, so a calibration
takes another. A number is wrong if it is off by more than three error bars, and by more than its tolerance too.
"""

import argparse
import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from coverage_report import LEAST_COVERED, beside_aim
from known_answers import KINDS, Answer

SOUND_AIM = 0.5  # of the ordinary cases, which are those that no cap or tight tolerance makes hard


def judge(seed: int, kind: str, index: int) -> Answer | None:
    """Draw one case, run it, and print how it went. Every case has an answer, so None stands for a failure."""
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        families = KINDS[kind]
        try:
            answer = families[index % len(families)](np.random.default_rng([seed, list(KINDS).index(kind), index]))
        except Exception as error:
            print(f"{kind} {index}: NO ANSWER | {error!r}", flush=True)
            return None
    verdict = ("sound" if answer.sound else "unsound") + (", WRONG" if answer.sound and answer.is_wrong else "")
    errors = f"{answer.in_bars.max():.2g} bars | {answer.errors.max() / answer.allowed:.2g} tolerances"
    print(f"{kind} {index}: {answer.name} | {verdict} | {errors} | {time.process_time() - start:.1f} s", flush=True)
    return answer


def summarise(kind: str, outcomes: list[Answer | None]) -> bool:
    """Print the figures of one kind, and return whether every case was answered, with safe bars."""
    answers = [answer for answer in outcomes if answer is not None]
    unanswered = len(outcomes) - len(answers)
    print(f"\n{kind}: {len(outcomes)} cases\n  refused or crashed: {unanswered} (none)")
    if not answers:
        return False
    in_bars = np.concatenate([answer.in_bars for answer in answers])
    wrong = sum(answer.sound and answer.is_wrong for answer in answers)
    ordinary, covered = [answer.sound for answer in answers if answer.ordinary], np.mean(in_bars <= 3)
    print(f"  sound: {sum(answer.sound for answer in answers)}; numbers in all cases: {len(in_bars)}")
    print(f"  sound and wrong: {wrong} (none)")
    print(f"  within 3 bars: {covered:.1%} (at least {LEAST_COVERED:.0%}); largest error: {in_bars.max():.2g} bars")
    if in_bars.any():
        print(f"  median bar over error, where the reference resolves that: {1 / np.median(in_bars[in_bars > 0]):.1f}")
    if ordinary:
        share = np.mean(ordinary)
        figure = f"sound, of the {len(ordinary)} ordinary cases: {share:.1%}"
        print(f"  {beside_aim(figure, f'more than {SOUND_AIM:.0%}', share > SOUND_AIM)}")
    return not unanswered and not wrong and covered >= LEAST_COVERED


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, required=True)
    parser.add_argument("--cases", type=int, default=60, metavar="N", help="of each kind")
    parser.add_argument("--only", choices=list(KINDS), metavar="KIND", help=f"one of {', '.join(KINDS)}")
    parser.add_argument("--indices", type=lambda text: [int(word) for word in text.split(",")])
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    indices = arguments.indices or range(arguments.cases)
    with ProcessPoolExecutor(arguments.workers) as pool:
        kinds = [kind for kind in KINDS if arguments.only in (None, kind)]
        running = {kind: pool.map(partial(judge, arguments.seed, kind), indices) for kind in kinds}
        answers = {kind: list(found) for kind, found in running.items()}
    safe = [summarise(kind, found) for kind, found in answers.items()]
    return int(not all(safe))


if __name__ == "__main__":
    sys.exit(main())
