"""Physical constants, in mm, GeV and tesla."""

GEV_PER_TESLA_MM = 0.299792458e-3
HIGHLAND_GEV = 0.0136
HIGHLAND_LOG_SLOPE = 0.038
MICHEL_EDGE_GEV = 0.05283

# Scattering takes a track about this far from the helix that strips are slid to, for each mm of transverse path.
SLIDE_STRAY = 1e-3
# On a disc the slide changes the circle, which changes the slide.
SLIDE_ROUNDS_ON_DISCS = 3
