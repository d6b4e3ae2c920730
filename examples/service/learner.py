"""Learns from the service's records, publishes files for its workers, and keeps a log for `evaluate`.

python -m examples.service.learner messages
mabwiser-bart evaluate messages/log.csv --action arm --reward click --propensity probability
"""

import sys
import time
from pathlib import Path

from examples.service import records
from mabwiser_bart import MAB, BARTForest, LearningPolicy

ARMS, CONTEXT = ["short", "long", "video"], ["age", "device"]


class Learner:
    """The records are its only state: after a restart it learns them all again."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.learned = folder, set[str]()
        self.mab = MAB(list(ARMS), LearningPolicy.ThompsonSampling(), BARTForest.tuned(min_probability=0.1))
        if not self.catch_up():
            self.publish()

    def catch_up(self) -> bool:
        """Whether there were new rewards."""
        log = records.rewarded_decisions(self.folder)
        new = log[~log["id"].isin(self.learned)]
        if new.empty:
            return False
        self.mab.partial_fit(new["arm"], new["click"], new[CONTEXT])
        self.learned.update(new["id"])
        self.publish()
        partial = self.folder / f"{records.LOG}.partial"
        log[[*CONTEXT, "arm", "probability", "click"]].to_csv(partial, index=False)
        partial.replace(self.folder / records.LOG)
        return True

    def publish(self) -> None:
        self.mab.save(self.folder / records.PUBLISHED, rows=False)


if __name__ == "__main__":
    learner = Learner(Path(sys.argv[1]))
    while True:
        time.sleep(1)
        learner.catch_up()
