"""A small recurrent post-filter, with one set of weights for every array."""
