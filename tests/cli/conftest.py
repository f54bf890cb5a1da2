import pytest


@pytest.fixture(scope="session")
def shared_cluster(tmp_path_factory):
    """Tests ask it for the workers that they need, and leave them as they found them, or dead."""
    from clusters import LoopbackCluster

    with LoopbackCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster
