"""`[finder]`: the cuts of track finding."""

from tripletfit.model.config.section import Section


class Finder(Section):
    pass
