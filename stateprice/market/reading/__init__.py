"""Reading tables as people have them, one stage a module.

Any table: ``text`` (bytes to text), ``grid`` (text to cells), ``table`` (header, titles and footers), then
``numbers`` and ``dates``. Option quotes: ``roles`` and ``columns`` (what each column holds), ``layout`` (a
row per quote), ``symbols``, ``kinds``, ``titles``, ``maturity`` and ``rates``.
"""
