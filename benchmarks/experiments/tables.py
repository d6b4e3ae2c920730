"""Play policies a row at a time on tables that give every arm's reward. A rerun resumes.

The tables are read from the folder that MABWISER_BART_DATA names. README.md has the method.
"""

import argparse
from pathlib import Path

from real import read

from mabwiser_bart.compare import Problem, compare
from mabwiser_bart.compare.problem import Stream

RESULTS = Path(__file__).parent / "results" / "tables"
ROUNDS, REPS, SEED = 3000, 2, 42
LABELLED = [
    *("abalone", "accidents", "bank", "fars", "hypothyroid", "kr-vs-k", "marketing", "nursery"),
    *("online-shoppers", "phoneme", "satimage", "skillcraft", "spambase", "texture"),
]
DECISIONS = ["warfarin", "jester", "solvers"]
RIVALS = ["linucb", "lints", "xgboostts", "rfts", "neuralts", "knearest", "treebandit"]


def problem(name):
    table = read(f"tables/{name}" if name in LABELLED else name)
    if "class" in table:
        return Problem.from_table(table, "class", name)
    rewards = table.filter(regex="^reward_")
    contexts = table.drop(columns=rewards.columns)

    def draw(rng, rounds):
        order = rng.permutation(len(table))[:rounds]
        earned = rewards.to_numpy(float)[order]
        return Stream(list(rewards.columns), contexts.iloc[order], earned, earned, contexts[:1], None)

    return Problem(name, draw)


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=[*LABELLED, *DECISIONS])
    parser.add_argument("--policies", nargs="+", default=["bfts-tuned", *RIVALS])
    parser.add_argument("--reps", type=int, default=REPS)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--results", type=Path, default=RESULTS, help="folder of the stored runs")
    args = parser.parse_args(argv)
    result = compare(
        [problem(name) for name in args.problems],
        args.policies,
        rounds=args.rounds,
        reps=args.reps,
        seed=SEED,
        store=args.results,
        n_jobs=args.jobs,
        progress=True,
    )
    print(result.runs.pivot_table(index="problem", columns="policy", values="regret").round().to_string())


if __name__ == "__main__":
    main()
