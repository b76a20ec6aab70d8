"""The Forest Service's FIADB: fetching it, and reading it as plot values and a sample design."""

from silvacast.fia.api import choices_in as choices_in
from silvacast.fia.api import download
from silvacast.fia.api import option_words as option_words
from silvacast.fia.api import states_among as states_among

__all__ = ["download"]
