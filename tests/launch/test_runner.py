import sys

from mrsiflow.launch.runner import _follow
from mrsiflow.study.notes import Notes


def test_a_job_that_never_began_counts_as_failed_and_others_keep_their_own_words(tmp_path):
    Notes(error="Its own.").write(tmp_path / "logs/sub-01/b.log")
    failed = "    log: logs/sub-01/{}.log, /slurm/8.log (check log file(s) for error details)"
    lines = [failed.format("a"), failed.format("b"), "    log: logs/sub-01/c.log"]
    command = [sys.executable, "-c", f"print(*{lines}, sep=chr(10))"]
    assert _follow(command, tmp_path, tmp_path / "logs/snakemake.log", []) == 0
    lost, own, started = (Notes.read(tmp_path / f"logs/sub-01/{n}.log").error for n in "abc")
    assert "before it could say why" in lost
    assert (own, started) == ("Its own.", None)
