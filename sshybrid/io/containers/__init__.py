"""Where the samples in an audio file really are, for headers often count them wrongly.

A recorder that writes to a pipe, or loses power, cannot go back to fill in the length. Each
module here surveys one family of formats without decoding it, and gives the `Part`s that
libsndfile will read whole.
"""
