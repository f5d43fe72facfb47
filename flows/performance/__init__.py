"""The tables of docs/performance.md. `make synth` and `make bench` each measure a part, and both write the page."""
