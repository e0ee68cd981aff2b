"""What becomes of `redundant_constraint` and `symmetry_breaking_constraint`."""

import subprocess
import sys

import pytest

import vcbls
from vcbls.errors import VcblsError

NEEDED = """var 1..9: x; var 1..9: y;
    constraint symmetry_breaking_constraint(x + 2 * y >= 12);
    solve minimize x + y;"""


def test_variables_that_only_redundant_constraints_tie_get_their_values(write):
    model = write("""include "globals.mzn";
        array [1..6] of var 1..6: next; array [1..6] of var 1..6: previous;
        var set of 1..6: rising; var 0..99: twice;
        constraint circuit(next);
        constraint redundant_constraint(circuit(previous) /\\ inverse(next, previous));
        constraint forall (i in 1..6) (implied_constraint(i in rising <-> next[i] > i));
        constraint redundant_constraint(twice = next[next[1]] \\/ next[1] = 1);
        solve minimize sum (i in 1..6) ((i * next[i]) mod 5);""")
    seen = []
    vcbls.solve(vcbls.load(model), iterations=500, on_solution=seen.append)
    assert seen
    for solution in seen:
        following = dict(enumerate(solution["next"].tolist(), 1))
        assert [following[i] for i in solution["previous"]] == [1, 2, 3, 4, 5, 6]
        assert solution["rising"] == {i for i in following if following[i] > i}
        assert solution["twice"] == following[following[1]]


def test_symmetry_breaking_is_kept_on_request(write):
    model = write(NEEDED)
    for keep, best in ((False, 2), (True, 7)):
        loaded = vcbls.load(model, keep_symmetry_breaking=keep)
        assert vcbls.solve(loaded, iterations=500).objective == best
    command = [sys.executable, "-m", "vcbls", "-s", "--iterations=500", "--keep-symmetry-breaking"]
    assert "objective=7\n" in subprocess.check_output([*command, model], text=True)
    with pytest.raises(VcblsError, match="mzn_ignore_symmetry_breaking_constraints=false"):
        vcbls.load(write("solve satisfy;", "m.fzn"), keep_symmetry_breaking=True)
