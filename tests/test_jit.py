from bayes_maint.jit import jit


def test_a_loop_is_compiled_even_where_nothing_can_be_cached():
    namespace = {}
    # Code with no file has no folder for a cache, like a package that is installed read-only.
    exec(compile("def double(x): return 2 * x", "<nowhere>", "exec"), namespace)
    assert jit(namespace["double"])(21) == 42
