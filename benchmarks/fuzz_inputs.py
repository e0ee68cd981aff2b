"""Feeds damaged FlatZinc, text and JSON, to the reader.

    python benchmarks/fuzz_inputs.py --count 100000 [--seed N] [MORE_SAMPLES.fzn ...]

Each input must give a model or a one-line refusal, and the fast path must agree with the grammar
on which. The exit status is 1 if any input failed.
"""

from __future__ import annotations

import argparse
import gzip
import random
import re
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from vcbls.errors import VcblsError
from vcbls.flatzinc import read
from vcbls.flatzinc.source import read_text
from vcbls.flatzinc.text_format import parse_text
from vcbls.model.model import Model

TEXT_SAMPLES = [
    """predicate vcbls_table(array [int] of var int: xs,array [int] of int: rows);
array [1..2] of int: k = [1,-1];
var 1..5: x:: output_var;
var {1,3,5}: y ::var_is_introduced :: is_defined_var;
var bool: p;
array [1..3] of var int: xs:: output_array([0..2]) = [x,y,3];
constraint int_lin_le_reif(k,[x,y],2,p):: defines_var(p):: mzn_constraint_name("gap");
constraint vcbls_table(xs,[1,1,3,2,3,3]);
constraint bool_clause([p,false],[]):: domain;
solve :: seq_search([int_search(xs,input_order,indomain_min),warm_start([x],[2])]) minimize y;
""",
    """set of int: odd = {1,3};
array [1..3] of set of int: sets = [1..2,{},{2,4}];
var set of 1..4: s :: output_var;
var int: i;
var 2..9: j :: output_var = i;
constraint array_set_element(i, [odd, {1,2}, 3..4], s);
constraint set_in(j,{2,3});
constraint vcbls_regular([i,j],1,2,[1,0],1,1..1);
solve satisfy;
""",
    """array [1..2] of float: c = [1.5,-2.0e+1];
var 1..2: i;
var -1.0..2.5e1: x:: output_var;
var float: y ::var_is_introduced;
array [1..2] of var float: ys:: output_array([1..2]) = [y,0.25];
constraint array_float_element(i,c,y):: defines_var(y);
constraint float_lin_le(c,[x,y],1e-07);
solve :: warm_start([x],[0.5]) maximize x;
""",
    """% A comment; with "punctuation"
float: half = 5.0e-1;
var 0x1..0o17: a :: output_var :: note("50% \\"off\\";", [1.5, {}]); /* and
another */ var bool: b = true;
constraint
  bool_xor(b, false) ;constraint int_pow_fixed(a, 2, +9);
solve maximize a;
""",
]
JSON_SAMPLE = """{
"variables": {"a": {"type": "int", "domain": [[1, 1], [4, 6]]}, "b": {"type": "int", "rhs": "a"},
  "p": {"type": "bool", "introduced": true}, "s": {"type": "set of int", "domain": [[1, 3]]}},
"arrays": {"k": {"a": [1, 2]}, "xs": {"a": ["a", "b"]}, "ps": {"a": ["p", true]}},
"constraints": [{"id": "int_lin_le_reif", "args": ["k", "xs", 6, "p"], "defines": "p"},
  {"id": "set_subset", "args": ["s", {"set": [[0, 2]]}],
   "ann": [{"id": "mzn_constraint_name", "args": [{"string": "gap"}]}]}],
"output": ["xs", "ps", "s"], "version": "1.0",
"solve": {"method": "maximize", "objective": "a",
  "ann": [{"id": "warm_start", "args": ["xs", [1, 4]]}]}}"""

_PIECES = [*'()[]{},;:="%\\-+. \t\n\0é٣', "::", "..", "/*", "[]", "{}", "[[1]]", "1..0", "9" * 30]
_PIECES += ["var", "int", "of", "solve", "float", "true", "null", "NaN", "1.5", "0", "-1", "0x"]
_PIECES += [str(2**63 - 1), str(-(2**63)), str(2**63), "[" * 300, '"\\ud800"', "constraint"]
_TOKEN = re.compile(r'"\w*"|\w+|\s+|.', re.DOTALL)


def mutate(rng: random.Random, sample: str) -> str:
    tokens = _TOKEN.findall(sample)
    for _ in range(rng.choice((1, 1, 1, 2, 4))):
        k = rng.randrange(len(tokens) + 1)
        like = [t for t in tokens if t[0].isalpha() == "".join(tokens[k : k + 1])[:1].isalpha()]
        new = rng.choice(rng.choice((_PIECES, like or _PIECES)))
        start = rng.randrange(len(tokens) + 1)
        width, inserted = rng.choice(
            [(1, []), (1, [new]), (1, [new]), (0, [new]), (9, []), (0, tokens[start : start + 9])]
        )
        tokens[k : k + width] = inserted
    return "".join(tokens)


def save(rng: random.Random, text: str) -> bytes:
    """The text as a file: now and then in another encoding, packed, cut short or damaged."""
    data = text.encode(rng.choice(["utf-8"] * 10 + ["utf-8-sig", "utf-16", "utf-16-be"]))
    if rng.random() < 0.05:
        data = gzip.compress(data, mtime=0)
    if data and rng.random() < 0.1:
        k = rng.randrange(len(data))
        data = data[:k] + rng.choice((b"", rng.randbytes(1) + data[k + 1 :]))
    return data


def outcome(reader: Callable[[], Model]) -> str:
    """The whole model or the refusal, as text that can be compared."""
    try:
        return repr(reader())
    except VcblsError as error:
        assert len(str(error).splitlines()) == 1, f"a refusal of several lines: {error}"
        return f"refused: {error}"


def check(path: Path) -> str:
    """Raises if the reader mishandles the file. Otherwise says what became of it."""
    verdict = "refused" if outcome(lambda: read(path)).startswith("refused") else "accepted"
    try:
        text = read_text(str(path))
    except VcblsError:
        return verdict
    fast = outcome(lambda: parse_text(text, ""))
    slow = outcome(lambda: parse_text(text, "", fast=False))
    assert fast == slow, f"the fast path gives {fast}\nand the grammar gives {slow}"
    return verdict


def inputs(seed: int, count: int, more_samples: list[str]) -> Iterator[bytes]:
    rng = random.Random(seed)
    groups = [TEXT_SAMPLES, TEXT_SAMPLES, [JSON_SAMPLE], more_samples or TEXT_SAMPLES]
    for _ in range(count):
        yield save(rng, mutate(rng, rng.choice(rng.choice(groups))))


def main() -> int:
    parser = argparse.ArgumentParser(description="Feed damaged FlatZinc to the reader.")
    parser.add_argument("samples", nargs="*", help="further small files to mutate")
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    verdicts: Counter[str] = Counter()
    slowest = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input.fzn")
        for data in inputs(arguments.seed, arguments.count, [*map(read_text, arguments.samples)]):
            path.write_bytes(data)
            began = time.process_time()
            try:
                verdicts[check(path)] += 1
            except Exception as error:
                verdicts["failed"] += 1
                print(f"{data!r}\n  {error!r}\n")
            slowest = max(slowest, time.process_time() - began)
    print(f"{dict(verdicts)}; the slowest input took {slowest:.2f} s")
    return 1 if verdicts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
