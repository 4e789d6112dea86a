"""The papers' fleets with their ground truth, in memory (`Fleet.table`) or streamed to disk."""
