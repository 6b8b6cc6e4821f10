import pytest


@pytest.fixture(params=["native", "casadi"])
def backend(request):
    return request.param
