"""Names and defaults that the help lists, and so must have without importing what they stand for."""

POLICY_NAMES = (
    *("bfts", "bfts-tuned", "linucb", "lints", "xgboostts", "rfts", "neuralts", "knearest", "treebandit"),
    *("no-context", "squarecb"),
)
PROBLEM_NAMES = (
    *("friedman", "friedman2", "friedman3", "friedman-sparse"),
    *("friedman-sparse-disjoint", "friedman-heteroscedastic", "linear", "synbart"),
    *("rare-clicks", "long-tailed-revenue", "similar-arms", "risky-region"),
    *("adult", "magic", "mushroom", "shuttle"),
    *("covertype", "eeg-eye-state", "gas-drift", "mnist"),
    *("page-blocks", "breast-cancer", "digits"),
)
DECIMAL_MARKS = {"point": ".", "comma": ","}

DEFAULT_POLICIES = ("bfts", "bfts-tuned", "linucb", "lints", "knearest", "treebandit")  # of `compare`
DEFAULT_ROUNDS = 10_000
DEFAULT_REPS = 6  # the fewest with which the default policies can differ significantly
DEMO_FOLDER = "out/demo"

PREFIX = "fitted:"
MODEL = f"{PREFIX}bfts-tuned"  # `evaluate`'s default, which a reader has not named and so need not know
REPLAYED_POLICIES = ("bfts", "bfts-tuned", "linucb", "lints")
# On a short log, the luck of one replay is as large as the gaps between good policies. On a long one,
# a replay of the paper's algorithm is slow.
SHORT_LOG, SHORT_LOG_REPLAYS = 50_000, 3
