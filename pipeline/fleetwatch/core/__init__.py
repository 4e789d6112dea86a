"""What every layer shares: errors, settings, time and compilation."""
