from testbed.sweeps.planning.inputs import Inputs


def test_the_file_of_pops_is_carried_and_its_edits_are_seen(tmp_path):
    (folder := tmp_path / "sweep").mkdir()
    (tmp_path / "rel.txt").write_text("3356|680|-1\n")
    before = Inputs(folder).take("topology", "pops:2,../rel.txt")
    assert (before.there, [*before.files]) == ("pops:2,_parent/rel.txt", ["_parent/rel.txt"])
    (tmp_path / "rel.txt").write_text("3356|680|0\n")
    assert Inputs(folder).take("topology", "pops:2,../rel.txt").digests != before.digests
