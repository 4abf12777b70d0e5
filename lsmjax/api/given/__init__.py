"""From what a caller gives (files, sheets, designs, options) to what the stages take."""
