"""A placer for the ECP5-85F that works on the slowest paths. nextpnr packs the cells before it, and routes after it."""
