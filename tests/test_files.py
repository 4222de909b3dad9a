"""Writing a file whole or not at all."""

import stat

import pytest

from cvx_ges._files import replacing


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_a_replaced_file_keeps_its_permissions(tmp_path, mode):
    (target := tmp_path / "weights.csv").write_text("old")
    target.chmod(mode)
    with replacing(target) as scratch:
        assert not scratch.stat().st_mode & ~mode & (stat.S_IRWXG | stat.S_IRWXO)
        scratch.write_text("new")
    assert (target.read_text(), stat.S_IMODE(target.stat().st_mode)) == ("new", mode)
