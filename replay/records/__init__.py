"""A result as typed records. A field's name is its JSON key, unless it gives another. Only `stored.py` handles JSON.

Saved results must stay readable, so a new field needs a default. A field that is `UNSET` is left out of the JSON.
"""
