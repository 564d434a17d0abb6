"""The examples run, and show what they claim to."""

from examples import decay_chain, top_pair


def test_top_pair(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    masses = top_pair.main()
    assert "NO_CANDIDATE" in capsys.readouterr().out
    assert len(masses["fitted"]) > 1500
    assert abs(masses["fitted"].mean() - top_pair.M_TOP) < 1.5
    assert masses["fitted"].std() < 0.75 * masses["measured"].std()
    assert (tmp_path / "top_pair.png").exists()


def test_decay_chain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    measured, fitted = decay_chain.main().values()
    assert fitted < measured / 3
    assert (tmp_path / "decay_chain.png").exists()
