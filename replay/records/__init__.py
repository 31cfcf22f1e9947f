"""A result as typed records. A field's name is its JSON key, and `stored.py` alone turns records into JSON and back.

Saved results must stay readable, so a new field needs a default. A field that is `UNSET` is left out of the JSON.
"""
