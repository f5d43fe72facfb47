"""The `finder` block. Each part has its twin in `model.finding`."""
