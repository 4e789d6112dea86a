from benchmarks import csv_ingest


def test_the_csv_benchmark_runs(capsys):
    csv_ingest.main(0.001)
    assert "× PyArrow" in capsys.readouterr().out
