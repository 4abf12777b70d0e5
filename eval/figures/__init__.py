"""The paper's figures, made again with this package."""
