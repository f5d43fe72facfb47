"""The event simulator. It shares no formula with the fits."""
