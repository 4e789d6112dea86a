"""From the bank's evidence to alarms on signals, incidents of components, priorities and pages."""
