"""What is computed: configuration, files, simulation and the fits. No Amaranth here."""
