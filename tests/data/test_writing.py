import pandas as pd
import pytest

from cvxdrport.data import atomic_write, write_csv


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    frame = pd.DataFrame({"+a": [-0.5], "b": ["@c"]}, index=pd.Index(["=d"], name="-e"))
    write_csv(frame, tmp_path / "new" / "out.csv")
    assert (tmp_path / "new" / "out.csv").read_text() == "'-e,'+a,b\n'=d,-0.5,'@c\n"
    assert frame.loc["=d", "b"] == "@c"


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_earlier_output_whole(save, tmp_path, failure):
    path = save("earlier", "plot.png")
    with pytest.raises(failure), atomic_write(path) as temporary:
        assert temporary.suffix == ".png"
        temporary.write_text("half")
        raise failure
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_replacing_keeps_links_and_permissions(save, tmp_path):
    path, link = save("earlier"), tmp_path / "link.csv"
    path.chmod(0o600)
    link.symlink_to(path)
    with atomic_write(link) as temporary:
        temporary.write_text("later")
    assert path.read_text() == "later"
    assert path.stat().st_mode & 0o777 == 0o600
