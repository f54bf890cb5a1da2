"""--shard on a million samples and two workers, once."""

from benchmarks import shard
from benchmarks.harness import Bench

SAMPLES = 1_000_000


def run(bench: Bench, samples: int = SAMPLES) -> None:
    with shard.loopback_cluster(2) as cluster:
        found = shard.measure(shard.problem(samples), cluster)
    shard.show(bench, samples, found)
    shard.project(found)
