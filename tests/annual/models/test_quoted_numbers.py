"""A number in quotes looks right in a model file, so the message must say what is wrong."""

import pytest

from silvacast import InputError
from silvacast.annual.yearly_models.model_file import parse_model

MODEL = 'version = 1\n[classes.live]\ncolumn = "live"\n[flows.died]\nfrom = "live"\nrate = 0.02'


@pytest.mark.parametrize(("key", "number"), [("version", "1"), ("rate", "0.02")])
def test_it_is_told_to_lose_them_and_then_is_read(key, number):
    quoted = MODEL.replace(f"{key} = {number}", f'{key} = "{number}"')
    with pytest.raises(InputError, match=f'{key}: "{number}" will not do.*without quotes'):
        parse_model(quoted, "mine.toml")
    assert parse_model(MODEL, "mine.toml").flows["died"].rate == 0.02
