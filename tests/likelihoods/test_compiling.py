from stateprice.likelihoods.compiling import _digest, entry


def test_the_cache_key_follows_imports_of_imports(tmp_path):
    for name, imported in [("a", "b"), ("b", "c")]:
        (tmp_path / f"{name}.py").write_text(f"from stateprice.likelihoods.{imported} import f\n")
    digests = set()
    for source in ("f = 1", "f = 2"):
        (tmp_path / "c.py").write_text(source)
        _digest.cache_clear()
        digests.add(_digest(tmp_path / "a.py"))
    assert len(digests) == 2


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr("stateprice.likelihoods.compiling._digest", lambda file: "")
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert entry(lambda x: x + 1)(1) == 2
