"""What each network learns from: its config, batches and loss."""
