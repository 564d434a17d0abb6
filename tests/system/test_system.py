import pytest

from fitwright.errors import DataError, OptionError
from fitwright.system import atomic_write, progress_bar, thread_count, thread_map
from fitwright.system._threads import stop_if_abandoned


def test_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "out"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_missing_folder_is_reported_before_the_work(tmp_path):
    with pytest.raises(DataError, match="nowhere"), atomic_write(tmp_path / "nowhere/out"):
        pytest.fail("the block ran")


def test_thread_map_keeps_order():
    assert list(thread_map(lambda k: k * k, range(50), 3)) == [k * k for k in range(50)]


def test_running_tasks_end_when_nobody_waits():
    def work(task):
        while task:
            stop_if_abandoned()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(thread_map(work, [0, 1, 2], 2))


@pytest.mark.parametrize("threads", [0, -1, 1.5, "2"])
def test_bad_thread_count(threads):
    with pytest.raises(OptionError, match="threads"):
        thread_count(threads)


@pytest.mark.parametrize("show", [None, True])
def test_progress_shows_off_a_terminal_only_when_asked(capsys, show):
    with progress_bar(10, "fits", show) as advance:
        advance(10)
    assert ("fits" in capsys.readouterr().err) == bool(show)
