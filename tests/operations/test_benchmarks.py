from benchmarks import cluster_traffic, daily_updates


def test_daily_updates(capsys):
    daily_updates.main(0.001)
    assert "one unit's scores" in capsys.readouterr().out


def test_cluster_traffic(capsys):
    cluster_traffic.main(0.001)
    assert "an empty task takes" in capsys.readouterr().out
