"""How many channels `inspect --case` maps rightly: python -m tests.benchmarks.maps"""

from collections import Counter

import pmu_quality as pq
from tests.benchmarks.measuring import print_header, print_row
from tests.formats.by_substation import export_by_substation, named_case118, scored_draft

SEEDS = range(101, 106)


def main():
    case = named_case118()
    plans = {goal: pq.place(case, goal=goal).buses for goal in ("distinguish", "observe")}
    studies = {
        "600 frames": {"frames": 600, "pmus": plans["distinguish"]},
        "A day with events": {"day": True, "pmus": plans["distinguish"]},
        "600 frames, fewest PMUs": {"frames": 600, "pmus": plans["observe"]},
    }
    print_header("Recording", "PMUs", "Channels", "Right, %", "Blank, %", "Wrong, %", "Wrong at high confidence")
    for name, options in studies.items():
        counts = Counter()
        for seed in SEEDS:
            study = pq.simulate(case, seed=seed, **options)
            draft = scored_draft(study.case, *export_by_substation(study.case, study.recording, seed, 0.05))
            counts.update(draft["outcome"])
            counts["sure"] += int(((draft["outcome"] == "wrong") & (draft["confidence"] == "high")).sum())
        shares = [f"{100 * counts[outcome] / len(SEEDS) / len(draft):.1f}" for outcome in ("right", "blank", "wrong")]
        print_row(name, len(options["pmus"]), len(draft), *shares, counts["sure"])


if __name__ == "__main__":
    main()
