"""Play policies on experiments in batches, store each run as it ends, and print the regrets.

A run is repeated only if its problem, its policy's settings or the package's version has changed.
README.md has the method.
"""

import argparse
import ast
import time
from functools import cache, partial
from pathlib import Path

import pandas as pd
from playing import BATCH, PROBLEMS, ROUNDS, play, problem_identity
from real import LONG, REAL
from regret_table import best_rival, by_seed, markdown, ratio
from simulated import SIMULATED

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.cli.flags import job_count, name_list, whole_number
from mabwiser_bart.files.resumable import CsvStore, Task, key_of, run_all

RESULTS = Path(__file__).parent / "results" / "runs.csv"
FIELDS = ("problem", "policy", "seed", "regret", "cpu_seconds")
GROUPS = {"real": list(REAL), "long": list(LONG), "simulated": list(SIMULATED)}
NO_CONTEXT = [f"no-context:alpha={alpha}" for alpha in (1, 0.5, 0.25)]
LINTS = [f"lints:alpha={alpha}" for alpha in (0.5, 0.2, 0.05)]
SQUARECB = [
    f"squarecb:gamma_scale={scale}:learning_rate={rate}"
    for scale, rate in ((3, 0.1), (30, 0.1), (100, 0.01), (1000, 0.003))
]
SEEDS, SCREENING_SEEDS = 50, 10
SCREENING_NOTE = (
    f"SquareCB is slow, so each setting has {SCREENING_SEEDS} seeds. On a real experiment all seeds go to "
    "its best setting, and to any other within two standard errors of the best rival. The column of runs "
    "shows how many are stored."
)


def rivals(problem):
    if problem in LONG:
        return [*NO_CONTEXT, *LINTS, SQUARECB[2]]
    return [*NO_CONTEXT, *LINTS, *SQUARECB] if problem in REAL else [*NO_CONTEXT, *LINTS[:2], SQUARECB[0]]


def seeds_of(problem, n_seeds):
    """Each seed of upworthy plays another test, so it needs twice as many."""
    return range(2 * n_seeds if problem == "upworthy" else n_seeds)


def builder(policy):
    """From a name and its settings, such as lints:alpha=0.2, to a function of (arms, seed)."""
    name, *parts = policy.split(":")
    settings = {}
    for setting, _, text in (part.partition("=") for part in parts):
        try:
            settings[setting] = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            settings[setting] = text
    return partial(make_policy, name, **settings)


@cache
def identity(policy):
    return repr(builder(policy)([0, 1]).neighborhood_policy) if policy.startswith("bfts") else policy


def key(problem, policy, seed):
    return key_of(problem_identity(problem), identity(policy), seed, ROUNDS, BATCH)


def run(problem, policy, seed):
    start = time.process_time()
    regret = play(problem, builder(policy), seed)
    figures = {"regret": regret, "cpu_seconds": round(time.process_time() - start, 2)}
    return {"problem": problem, "policy": policy, "seed": seed} | figures


def finish(store, plan, n_jobs):
    """`plan` maps (problem, policy) to a number of seeds. It goes seed by seed, so any part is a table."""
    wanted = [(*pair, seed) for pair, n_seeds in plan.items() for seed in seeds_of(pair[0], n_seeds)]
    tasks = [Task(key(*job), partial(run, *job)) for job in sorted(wanted, key=lambda job: job[-1])]
    list(run_all(tasks, store, n_jobs, "runs"))


def stored_runs(store, problems, policies, n_seeds):
    rows = [
        (problem, policy, seed, float(record["regret"]))
        for problem in problems
        for policy in dict.fromkeys([*policies, *rivals(problem)])
        for seed in seeds_of(problem, n_seeds)
        if (record := store.get(key(problem, policy, seed)))
    ]
    return pd.DataFrame(rows, columns=["problem", "policy", "seed", "regret"])


def contenders(regrets):
    """SquareCB's best setting, and those that more seeds might still show to be the best rival."""
    best = regrets[best_rival(regrets)]
    ratios = {policy: ratio(regrets[policy], best) for policy in SQUARECB}
    close = [policy for policy, (quotient, error) in ratios.items() if quotient - 2 * error <= 1]
    return [min(ratios, key=ratios.get), *close]


def run_rivals(store, problems, n_seeds, n_jobs):
    plan = {
        (problem, policy): min(n_seeds, SCREENING_SEEDS) if policy in SQUARECB else n_seeds
        for problem in problems
        for policy in rivals(problem)
    }
    finish(store, plan, n_jobs)
    for problem in filter(REAL.__contains__, problems):
        finished = set()
        # More seeds can move the best setting behind another, which then gets them too.
        while (
            waiting := set(contenders(by_seed(stored_runs(store, [problem], [], n_seeds), problem)))
            - finished
        ):
            finish(store, {(problem, policy): n_seeds for policy in sorted(waiting)}, n_jobs)
            finished |= waiting


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--policies", type=name_list, help="such as bfts-tuned,lints:alpha=0.1 (default: the rivals)")
    add(
        "--problems",
        type=name_list,
        default=["real"],
        help=f"of {', '.join(GROUPS | PROBLEMS)} (default: real)",
    )
    add(
        "--seeds", type=whole_number(1), default=SEEDS, help=f"runs per problem and policy (default: {SEEDS})"
    )
    add("--jobs", type=job_count, default=1, help="runs at a time (default: 1)")
    add("--results", type=Path, default=RESULTS, help="the CSV file of runs")
    add("--no-run", action="store_true", help="only print what is stored")
    args = parser.parse_args(argv)
    problems = list(dict.fromkeys(name for given in args.problems for name in GROUPS.get(given, [given])))
    if unknown := [name for name in problems if name not in PROBLEMS]:
        parser.error(f"there is no experiment {unknown[0]!r}")
    store = CsvStore(args.results, FIELDS)
    if args.policies and not args.no_run:
        finish(
            store, {(name, policy): args.seeds for name in problems for policy in args.policies}, args.jobs
        )
    elif not args.no_run:
        run_rivals(store, problems, args.seeds, args.jobs)
    runs = stored_runs(store, problems, args.policies or ["bfts-tuned"], args.seeds)
    if runs.empty:
        parser.error(f"{args.results} has no such runs")
    print(markdown(runs), SCREENING_NOTE)


if __name__ == "__main__":
    main()
