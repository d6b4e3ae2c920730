"""The paper's case study: what would each policy have earned in the Drink Less trial?

python examples/drinkless.py [--data FILE] [--out out/drinkless] [--policies A,B] [--quick]

Replays are the paper's, with no correction for the logger's skew.
Each replay is stored under --out as it ends, so a second run goes on where the first one stopped.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mabwiser_bart import ope
from mabwiser_bart.baselines import make_policy, pilot_grid
from mabwiser_bart.errors import require

COVARIATES = ["age", "gender", "employment_type", "AUDIT_score", "days_since_download"]
POLICIES = [
    "bfts",
    "bfts-tuned",
    "linucb",
    "lints",
    "xgboostts",
    "rfts",
    "neuralts",
    "knearest",
    "treebandit",
]
PILOT_SEED, STUDY_SEED = 0, 1
QUICK_FOREST = {"n_trees": 10, "n_chains": 1, "n_burn": 10, "n_draws": 20}


def paper_log(trial):
    """The paper's context: the covariates, and a 0/1 column for each participant."""
    participants = pd.get_dummies(pd.factorize(trial["ID"])[0] + 1, "participant", " ", dtype=float)
    contexts = trial[COVARIATES].join(participants)
    return ope.Log(trial["subversion"], trial["primary_outcome"], trial["prob_B"], contexts, trial["ID"])


class WithoutParticipants:
    """A baseline that sees the covariates alone: 349 more columns keep a linear model exploring for good."""

    def __init__(self, name, arms, seed, **settings):
        self.arms, self.policy = arms, make_policy(name, arms, seed, **settings)

    def predict(self, rows):
        return self.policy.predict(rows[:, : len(COVARIATES)])

    def partial_fit(self, decisions, rewards, rows):
        self.policy.partial_fit(decisions, rewards, rows[:, : len(COVARIATES)])


def prepared(name, log, quick, **running):
    """BFTS as it comes. A baseline with the settings, then the columns, that did best on the pilot's seed."""
    if name.startswith("bfts"):
        return partial(make_policy, name, log.arms, **QUICK_FOREST) if quick else name

    def best_of(candidates):
        labelled = {str(index): candidate for index, candidate in enumerate(candidates)}
        pilot = ope.evaluate(log, labelled, n_bootstrap=0, seed=PILOT_SEED, **running)
        return labelled[pilot.summary.loc[list(labelled), "snips"].idxmax()]

    grid = pilot_grid(name, binary_rewards=True)[: 2 if quick else None]
    best = best_of([partial(WithoutParticipants, name, log.arms, **settings) for settings in grid])
    best = best_of([best, partial(make_policy, name, log.arms, **best.keywords)])
    print(name, best.keywords, "with" if best.func is make_policy else "without", "participants", flush=True)
    return best


def paper_figures(result):
    """What the paper reports of BFTS."""
    curves = result.curves["snips"].unstack("policy")
    gain = curves["bfts"] / curves["logged"] - 1
    gains = {f"gain at {rows:,} rows": f"{gain[rows]:+.1%}" for rows in (1_000, 10_000) if rows in gain}
    shares = result.importances["bfts"]
    leading = shares[[*shares.nlargest(4).index, *COVARIATES]].groupby(level=0, sort=False).first()
    return pd.concat([pd.Series(gains), result.overlap.loc["bfts"].round(3), leading.round(3)])


def draw(result, folder, prefix):
    def save(name, n_rows, n_columns, size, plots):
        figure = Figure(figsize=size, layout="constrained")
        for plot, ax in zip(plots, figure.subplots(n_rows, n_columns).flat, strict=True):
            plot(result, ax=ax)
        figure.savefig(folder / f"{prefix}_{name}.png", dpi=80)

    save("curves", 2, 1, (10, 8), [partial(ope.plot_curves, estimator=name) for name in ("snips", "dr")])
    measures = ["snips", "dr", "snips_area", "dr_area"]
    save("gaps", 2, 2, (10, 8), [partial(ope.plot_gaps, measure=name, reference="bfts") for name in measures])
    save("weights", 1, 2, (10, 4), [partial(ope.plot_weights, policy="bfts"), ope.plot_importances])


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="the trial's .rds or CSV (default: the data folder, or a download)")
    parser.add_argument("--out", type=Path, default=Path("out/drinkless"))
    parser.add_argument("--policies", default=",".join(POLICIES), help="bfts is always among them")
    parser.add_argument("--replicates", type=int, default=30, help="resampled logs, as in the paper")
    parser.add_argument("--replays", type=int, default=3, help="replays of the log as it is")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--quick", action="store_true", help="40 participants, small forests, a short pilot")
    args = parser.parse_args(argv)

    require("obp.ope", "ope")  # the paper's figures are by its estimators
    trial = ope.load_drinkless(args.data)
    if args.quick:
        trial, args.replicates, args.replays = trial.head(40 * 30), 2, 1
    log = paper_log(trial)
    running = {"n_jobs": args.jobs, "store": args.out / "replays", "progress": True, "correct_skew": False}
    names = dict.fromkeys(["bfts", *args.policies.split(",")])
    policies = {name: prepared(name, log, args.quick, **running) for name in names}
    evaluate = partial(ope.evaluate, log, policies, seed=STUDY_SEED, **running)
    results = {
        "leak_free": evaluate(n_replays=args.replays),
        "paper_way": evaluate(resample="log", n_bootstrap=args.replicates),
    }

    print(pd.DataFrame({way: paper_figures(result) for way, result in results.items()}).to_string())
    for way, result in results.items():
        gaps = result.gaps("always:Y")[["snips", "snips_low", "snips_high"]].add_prefix("gap_to_Y_")
        table = result.summary.join(gaps).join(result.overlap)
        table.to_csv(args.out / f"{way}.csv")
        shown = ["snips", "snips_low", "snips_high", "dr", "snips_area", *gaps]
        print(f"\n{way}\n{table[shown].round(4).to_string()}")
        draw(result, args.out, way)


if __name__ == "__main__":
    main()
