"""The shape invariant model of Grith, Härdle and Park (2013): one curve, shifted and scaled."""
