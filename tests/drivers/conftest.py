from tests.support.listening import quick_links  # noqa: F401
