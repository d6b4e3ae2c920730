"""A whole 10,000-round run on Magic, one row at a time, on one core. Needs the xgboost extra."""

from measuring import use_one_core

from mabwiser_bart.compare import compare

POLICIES = ["bfts-tuned", "bfts", "xgboostts", "rfts"]

if __name__ == "__main__":
    use_one_core()
    compare("magic", POLICIES, rounds=60, reps=1, n_jobs=1)  # compiles
    summary = compare("magic", POLICIES, rounds=10_000, reps=1, n_jobs=1).summary()
    print(summary[["policy", "regret", "wall_seconds"]].to_string(index=False))
