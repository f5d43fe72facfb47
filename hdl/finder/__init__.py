"""The `finder` block. Each part has its model in `model.finding`.

A hit's slot is its place among those of its layer. Twins are the two hits that a particle leaves where modules overlap.
"""
