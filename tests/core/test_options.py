"""Options are read alike from the command line and from Python."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetwatch.core.caller import as_keywords
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.moves import least_sizes
from fleetwatch.core.options.parsing import build, join_names, split_names
from fleetwatch.core.options.settings import Settings


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.text('a ,"([)]', min_size=1, max_size=6).filter(str.strip), max_size=4))
def test_any_names_can_be_typed(names):
    assert split_names(join_names(names)) == tuple(names)


@pytest.mark.parametrize("count", [300, 300.0, np.float32(300), np.int64(300), "300"])
def test_a_whole_number_is_a_count_of_rows_whatever_its_type(count):
    assert build(Settings, {"baseline": count}).baseline == "300"


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("Give --baseline-until, or --overwrite.", "Give `baseline_until`, or `overwrite=True`."),
        ("--lambda is 2. Repeat `fleetwatch run`.", "`lambda_` is 2. Repeat `fleetwatch run`."),
        ("The unit's -o, and the log's --exclude.", "The unit's `output`, and the log's `exclude`."),
        ("Cell ' --x' of /a/b --c.csv, in `fleetwatch run --config`", None),
    ],
)
def test_flags_become_keywords_but_quotations_stay(flags, keywords):
    assert as_keywords(flags) == (keywords or flags)


def test_the_example_in_an_error_can_be_typed_though_the_name_holds_a_comma():
    outputs = ["Winding, U", "oil"]
    with pytest.raises(InputError) as refused:
        least_sizes(split_names("Winding, U=3"), outputs, {})
    example = str(refused.value).partition("as in ")[2].removesuffix(".")
    assert least_sizes(split_names(example), outputs, {}) == [3, 0]
