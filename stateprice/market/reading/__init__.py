"""Reading tables as people have them, one stage a module.

``table`` gives any file as unparsed cells under a header, for ``numbers`` and ``dates`` to parse.
``assembly`` takes such a table through the stages that make option quotes of it.
"""
