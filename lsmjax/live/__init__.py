"""The stages of `analyze`, on a stream. `lsmjax.live.stream.Stream` is the way in from Python."""
