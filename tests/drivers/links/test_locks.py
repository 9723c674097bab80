import os

import pytest

from drivers.links.locks import try_lock


@pytest.mark.skipif(os.name == "nt", reason="each Windows account has a temporary folder of its own")
def test_a_file_left_by_another_account_locks_only_while_it_is_held(mocker, tmp_path):
    mocker.patch("tempfile.gettempdir", return_value=str(tmp_path))
    theirs = try_lock("bench")
    mocker.patch("filelock.FileLock.acquire", side_effect=PermissionError)
    assert try_lock("bench") is None
    theirs.release()
    ours = try_lock("bench")
    assert ours is not None
    assert try_lock("bench") is None
    ours.release()
