"""A series of samples: replicate pores, differences, and binding curves."""
