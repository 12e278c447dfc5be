from contextlib import suppress

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.text import read_yaml

NAMES = st.text("abcxyz_", min_size=1, max_size=6)
SCALARS = st.none() | st.booleans() | st.integers(-(10**20), 10**20) | st.floats(-1e300, 1e300) | NAMES
DOCUMENTS = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(NAMES, inner, max_size=4))


def read(folder, content):
    (folder / "file.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_yaml(folder / "file.yaml")


@given(DOCUMENTS, st.sampled_from([None, True, False]), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_what_pyyaml_writes_is_read_back(tmp_path, document, flow, encoding):
    text = yaml.safe_dump({"key": document}, default_flow_style=flow).replace("\n", "\r\n")
    assert read(tmp_path, text.encode(encoding)) == {"key": document}


@given(st.binary(max_size=60) | st.text(" \n\t:-[]{},&*!|>'\"%#?<a1\\", max_size=40))
def test_nothing_but_an_input_error_escapes(tmp_path, content):
    with suppress(InputError):
        assert isinstance(read(tmp_path, content), dict | list | str | int | float | None)


def test_opencv_s_dialect(tmp_path):
    text = "%YAML:1.0\n---\nfx:458.6\nk: 1e-3\nn: 010\nT: !!opencv-matrix\n\trows: 1\n\tdata: [1., 2]\n"
    assert read(tmp_path, text) == {"fx": 458.6, "k": 0.001, "n": 10, "T": {"rows": 1, "data": [1.0, 2]}}


def test_a_comment_in_any_code_page_is_passed_over(tmp_path):
    assert read(tmp_path, "# \uff82\u6821\u6b63\na: 1".encode("cp932")) == {"a": 1}


def test_a_python_tag_is_only_text(tmp_path):
    assert read(tmp_path, "a: !!python/object/apply:os.getcwd []") == {"a": []}


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(25))
REFUSALS = {
    "limit of 1000000 characters": "# ........\n" * 100_000,
    "limit of 32 levels": "a: " + "[" * 500,
    "line 1: nested deeper": "&a [*a]",
    "limit of 100000 values": ALIASES,
    "line 2: 'a' is given twice": "a: 1\na: 2",
    "2 YAML documents": "a: 1\n---\na: 2",
    "line 3: .*spaces, not tabs": "a:\n  b: [1]\n\tc: 2",
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_its_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, REFUSALS[cause])
