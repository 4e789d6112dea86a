"""The `incidents` table: each as one row, told in one sentence."""
