from benchmarks import papers


def test_the_papers_experiments_run_at_a_tiny_size(capsys):
    papers.main(0.01)
    printed = capsys.readouterr().out
    assert "| 0.0271 (0.51) |" in printed and "| mixture, auto |" in printed
    assert "nan" not in printed
